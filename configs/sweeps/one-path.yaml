# One path's delay, direction and Doppler against the Cramer-Rao bound.
#   fadescope sweep -c one-path.yaml --vary snr_db=-15:5:20 --frames 100 --metric delay_error_s,doa_error_deg,doppler_error_hz -o one-path
capture:
  source:
    plugin: sim
    channels: 4
    snr_db: 10
    paths: [{delay_s: 1.37 us, doa_deg: 23, doppler_hz: 61}]
array: {geometry: ula, spacing_m: 0.083}
waveform: {type: ofdm, pilots: comb}
estimators: [joint]
