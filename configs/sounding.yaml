# A sounding signal of your own. Record it, transmit it in a loop, and receive with this same file:
#   fadescope record sounding -c sounding.yaml --seconds 0.08064
# That is 100 whole frames, so the loop has no seam.
capture:
  source: {plugin: sim, sample_rate_hz: 10 MHz, carrier_hz: 2.45 GHz, sample_type: ci16}
waveform: {type: ofdm, pilots: comb, fft_size: 512, cp_length: 64, subcarriers: 400, pilot_spacing: 2}
estimators: [sparse]
