# A simulated LTE cell with three estimators to compare. In two terminals:
#   fadescope capture -c lte.yaml
#   fadescope run -c lte.yaml
# To play a recording instead, give `capture` --set 'capture.source={plugin: file, path: FILE, loop: true}'.
capture:
  source: {plugin: sim, prb: 15, ports: 2, channels: 4, profile: eva, doppler_hz: 30, doa_deg: 25, angle_spread_deg: 10, snr_db: 20}
  bind: tcp://127.0.0.1:5555
input:
  connect: tcp://127.0.0.1:5555
array: {geometry: ula, spacing_m: 0.083}
waveform: {type: lte}
estimators:
  - plugin: sparse
  - {plugin: joint, every: 10}
  - {plugin: map, name: urban, delay_window_s: [-0.5 us, 4 us]}
metrics: {threshold_db: 25, window_frames: 100}
