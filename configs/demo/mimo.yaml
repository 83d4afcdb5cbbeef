# 4 x 4 MIMO with 16QAM: four estimators compared (view 7), mmse against qrm (5)
capture:
  source:
    plugin: sim
    sample_rate_hz: 480 kHz
    channels: 4
    profile: etu
    doppler_hz: 2
    snr_db: 24
    sample_type: ci16
waveform:
  type: ofdm
  pilots: walsh
  antennas: 4
  fft_size: 128
  cp_length: 8
  modulation: 16qam
  payload: convolutional
estimators:
  - plugin: average
  - plugin: sparse
  - plugin: map
  - plugin: ls
detectors:
  - {plugin: mmse, channel: average, every: 6}
  - {plugin: qrm, channel: average, every: 6}
metrics: {hidden_pilots: 0.1, window_frames: 100}
