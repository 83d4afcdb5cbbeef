# The averaging patent's case: 4 x 4, 16QAM, turbo 8/9, six paths with 0.26 us of spread, 20 Hz.
#   fadescope sweep -c averaging.yaml --vary snr_db=17:1:22 --trials 48 --frames 1 --warm-up 1 --metric bler,nmse_db -o averaging
capture:
  source:
    plugin: sim
    sample_rate_hz: 135 MHz
    carrier_hz: 4.6 GHz
    channels: 4
    snr_db: 20
    delay_spread_s: 0.26 us
    paths:
      - {delay_s: 0, power_db: 0, fading: true, doppler_hz: 20}
      - {delay_s: 0.2 us, power_db: -2, fading: true, doppler_hz: 20}
      - {delay_s: 0.4 us, power_db: -4, fading: true, doppler_hz: 20}
      - {delay_s: 0.6 us, power_db: -6, fading: true, doppler_hz: 20}
      - {delay_s: 0.8 us, power_db: -8, fading: true, doppler_hz: 20}
      - {delay_s: 1.0 us, power_db: -10, fading: true, doppler_hz: 20}
waveform:
  type: ofdm
  pilots: walsh
  antennas: 4
  fft_size: 1024
  cp_length: 226
  subcarriers: 768
  modulation: 16qam
  payload: turbo
  code_rate: 8/9
estimators:
  - {plugin: average, name: plain, time_weights: [], freq_weights: []}
  - {plugin: average, name: patent, time_weights: [1], freq_weights: [0.2], phase_slope: false}
  - {plugin: average, name: adaptive}
detectors:
  - {plugin: qrm, name: qrm after plain, channel: plain}
  - {plugin: qrm, name: qrm after patent, channel: patent}
  - {plugin: qrm, name: qrm after adaptive, channel: adaptive}
