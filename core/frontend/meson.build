host_sources += files('carrier.c', 'code_match.c', 'convert.c', 'decimator.c', 'demod.c',
  'describe.c', 'extent.c', 'flags.c', 'follower.c', 'frames.c', 'jumps.c', 'narrow.c', 'samples.c',
  'stft.c', 'symbol_fft.c', 'tracker.c')
