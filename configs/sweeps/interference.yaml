# Two antennas against one interferer, on a TEDS-like burst at 200 km/h.
#   fadescope sweep -c interference.yaml --vary interferers.0.sir_db=-20:5:30 --trials 16 --frames 100 -o interference
capture:
  source:
    plugin: sim
    carrier_hz: 400 MHz
    channels: 2
    profile: etu
    doppler_hz: 74
    snr_db: 20
    interferers: [{sir_db: 0, profile: etu, doppler_hz: 74}]
waveform: {type: ofdm, pilots: teds, payload: uncoded}
estimators: [map]
detectors: [mrc, irc, whiten]
