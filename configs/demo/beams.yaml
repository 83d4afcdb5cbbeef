# A 5G cell with four beams: one is direct, and three arrive by reflection
capture:
  source:
    plugin: sim
    carrier_hz: 3.50112 GHz
    sample_rate_hz: 11.52 MHz
    cell_id: 500
    channels: 4
    snr_db: 28
    sample_type: ci16
    cfo_hz: 900
    profile: tdl-a
    delay_spread_s: 100 ns
    doppler_hz: 10
    k_factor_db: 12
    doa_deg: 20
    angle_spread_deg: 6
    other_transmitters:
      - {power_db: -5, delay_s: 0.3 us, delay_spread_s: 200 ns, k_factor_db: 6, doa_deg: -10, angle_spread_deg: 10}
      - {power_db: -8, delay_s: 0.5 us, delay_spread_s: 300 ns, k_factor_db: 3, doa_deg: -40, angle_spread_deg: 10}
      - {power_db: -11, delay_s: 0.8 us, delay_spread_s: 350 ns, k_factor_db: 3, doa_deg: 50, angle_spread_deg: 15}
array: {geometry: ula, spacing_m: 0.0428}
waveform: {type: nr}
estimators:
  - plugin: sparse
  - plugin: joint
