# An LTE cell on both receivers of a bladeRF 2.0 (Debian: soapysdr-module-bladerf). See
# docs/radios.md. For the first bladeRF, which has one, remove `channels`, `array` and `joint`.
# Bearings mean nothing until `fadescope calibrate` has measured the phase between the receivers.
capture:
  source:
    plugin: soapy
    device: driver=bladerf
    channels: 2
    carrier_hz: 806e6          # the centre of a cell near you
    sample_rate_hz: 15.36e6
    bandwidth_hz: 14e6
    gain_db: 35
  bind: tcp://127.0.0.1:5555
input:
  connect: tcp://127.0.0.1:5555
array:
  geometry: ula
  spacing_m: 0.18              # at most half a wavelength
waveform: {type: lte}
estimators:
  - plugin: sparse
  - {plugin: joint, every: 10}
