# The channel estimators, told nothing, on LTE 20 MHz with 2 x 4 antennas and EVA 70 Hz.
#   fadescope sweep -c estimators.yaml -o estimators
capture:
  source: {plugin: sim, prb: 100, ports: 2, channels: 4, profile: eva, doppler_hz: 70, snr_db: 20}
estimators: [ls, average, map, sparse]
