# An LTE cell through an RTL-SDR (Debian: soapysdr-module-rtlsdr). See docs/radios.md.
# This rate holds the middle 1.08 MHz of any cell, so echoes under about 1 us apart blur.
capture:
  source:
    plugin: soapy
    device: driver=rtlsdr
    carrier_hz: 806e6          # the centre of a cell near you, below about 1.7 GHz
    sample_rate_hz: 1.92e6
    gain_db: 30
  bind: tcp://127.0.0.1:5555
input:
  connect: tcp://127.0.0.1:5555
waveform: {type: lte}
estimators:
  - plugin: sparse
