# An LTE cell on both receivers of a USRP B210 (Debian: soapysdr-module-uhd). See docs/radios.md.
# Bearings mean nothing until `fadescope calibrate` has measured the phase between the receivers.
capture:
  source:
    plugin: soapy
    device: driver=uhd,type=b200,num_recv_frames=512
    channels: 2
    antenna: RX2
    carrier_hz: 806e6          # the centre of a cell near you
    sample_rate_hz: 15.36e6    # up to 30.72e6 over USB 3
    gain_db: 40
    clock_source: internal     # or external, gpsdo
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
