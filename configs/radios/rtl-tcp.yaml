# An LTE cell through an RTL-SDR on another machine, which runs `rtl_tcp -a ADDRESS`. See
# docs/radios.md. This rate needs 31 Mbit/s.
capture:
  source:
    plugin: rtl_tcp
    host: 127.0.0.1            # the machine that runs rtl_tcp
    carrier_hz: 806e6          # the centre of a cell near you, below about 1.7 GHz
    sample_rate_hz: 1.92e6
    gain_db: 30
  bind: tcp://127.0.0.1:5555
input:
  connect: tcp://127.0.0.1:5555
waveform: {type: lte}
estimators:
  - plugin: sparse
