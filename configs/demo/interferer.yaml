# An interferer as strong as the signal: whiten and irc reject it, mrc cannot; see the bits (5)
capture:
  source:
    plugin: sim
    carrier_hz: 400 MHz
    channels: 2
    profile: etu
    doppler_hz: 40
    snr_db: 20
    interferers: [{sir_db: 0, profile: etu, doppler_hz: 40}]
waveform: {type: ofdm, pilots: teds, payload: convolutional, sync: none}
estimators:
  - plugin: map
detectors:
  - plugin: whiten
  - plugin: irc
  - plugin: mrc
metrics: {window_frames: 100}
