# An interferer as strong as the signal: whiten rejects it, mrc cannot (view 5)
capture:
  source:
    plugin: sim
    carrier_hz: 400 MHz
    channels: 2
    profile: etu
    doppler_hz: 40
    snr_db: 20
    sample_type: ci16
    interferers: [{sir_db: 0, profile: etu, doppler_hz: 40}]
waveform: {type: ofdm, pilots: teds, payload: convolutional, sync: none}
estimators:
  - plugin: map
detectors:
  - plugin: whiten
  - plugin: irc
  - plugin: mrc
metrics: {window_frames: 100}
