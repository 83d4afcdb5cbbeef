# An LTE cell through a HackRF (Debian: soapysdr-module-hackrf). See docs/radios.md.
capture:
  source:
    plugin: soapy
    device: driver=hackrf
    carrier_hz: 806e6          # the centre of a cell near you
    sample_rate_hz: 15.36e6    # all of a 10 MHz cell, or the middle of a wider one
    bandwidth_hz: 14e6
    gain_db: 50
  bind: tcp://127.0.0.1:5555
input:
  connect: tcp://127.0.0.1:5555
waveform: {type: lte}
estimators:
  - plugin: sparse
