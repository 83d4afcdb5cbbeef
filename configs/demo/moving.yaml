# A moving source and a still one, around a circle of five antennas (view 4)
capture:
  source:
    plugin: sim
    sample_rate_hz: 1.024 MHz
    carrier_hz: 433.92 MHz
    channels: 5
    snr_db: 10
    sample_type: ci16
    paths:
      - {doa_deg: 0, doa_rate_deg_s: 15}
      - {doa_deg: 250, power_db: -6}
array: {geometry: uca, radius_m: 0.24, heading_deg: 0}
waveform: {type: blind, block_samples: 32768}
estimators:
  - plugin: music
