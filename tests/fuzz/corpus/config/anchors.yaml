capture:
  source:
    plugin: sim
    loop: yes
    seed: 0x10
    mode: auto
    gains_db: [1, -2.5]
    names: [a, 'b c']
    files: a
    places_m: [[0, 1]]
    paths:
      - &p {delay_s: 5 µs, band_hz: [-1k, 1k]}
      - {<<: *p, delay_s: 1e-6}
waveform: {type: dsss, code: [1, -1, 1], period_chips: 8, data_periods: 1}
