# A drive through a city: an LTE cell, its direct path and four moving echoes
capture:
  source:
    plugin: sim
    cell_id: 301
    prb: 15
    channels: 4
    snr_db: 22
    cfo_hz: 1500
    clock_ppm: 2
    sample_type: ci16
    paths:
      - {doa_deg: 15, doa_rate_deg_s: 5, swing_period_s: 40}
      - {delay_s: 0.7 us, power_db: -4, doa_deg: -35, doppler_hz: -60, delay_rate: 6e-8, swing_period_s: 23}
      - {delay_s: 1.5 us, power_db: -8, doa_deg: 48, doppler_hz: 85, delay_rate: -9e-8, swing_period_s: 17}
      - {delay_s: 2.4 us, power_db: -11, doa_deg: -8, doppler_hz: 40, delay_rate: 1e-7, swing_period_s: 29}
      - {delay_s: 3.5 us, power_db: -17, doa_deg: -58, doppler_hz: -90}
array: {geometry: ula, spacing_m: 0.083}
waveform: {type: lte}
estimators:
  - plugin: sparse
  - {plugin: joint, every: 20}
  - {plugin: ls, enabled: false}
  - {plugin: map, enabled: false}
detectors:
  - {plugin: mrc, every: 20}
