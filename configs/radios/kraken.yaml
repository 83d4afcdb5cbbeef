# Bearings of unknown signals on a KrakenSDR. See docs/radios.md.
# Heimdall needs out_data_iface_type = eth, and serves no other client meanwhile.
capture:
  source:
    plugin: kraken
    host: 127.0.0.1            # the machine that runs Heimdall
    carrier_hz: 433.7e6        # a little aside, to keep the signal off the spike at 0 Hz
    gain_db: 19.7
  bind: tcp://127.0.0.1:5555
input:
  connect: tcp://127.0.0.1:5555
array:
  geometry: uca                # channel 0 to the front, the others clockwise
  radius_m: 0.24               # about a third of a wavelength
waveform: {type: blind, block_samples: 262144}
estimators:
  - {plugin: music, band_hz: [170e3, 270e3]}   # 100 kHz around 433.92 MHz
