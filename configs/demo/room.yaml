# Three Wi-Fi stations in a room, each with its own spread and bearing
capture:
  source:
    plugin: sim
    carrier_hz: 2.437 GHz
    channels: 3
    snr_db: 30
    sample_type: ci16
    mcs: 2
    busy_share: 0.01
    cfo_hz: 12 kHz
    profile: tdl-b
    delay_spread_s: 40 ns
    doppler_hz: 3
    k_factor_db: 6
    doa_deg: -35
    angle_spread_deg: 15
    other_transmitters:
      - {power_db: -5, cfo_hz: -31 kHz, delay_spread_s: 80 ns, k_factor_db: 3, doa_deg: 10, angle_spread_deg: 20}
      - {power_db: -9, cfo_hz: 24 kHz, delay_spread_s: 130 ns, k_factor_db: 0, doa_deg: 45, angle_spread_deg: 25}
array: {geometry: ula, spacing_m: 0.0615}
waveform: {type: wifi}
estimators:
  - plugin: sparse
  - {plugin: joint, every: 4}
