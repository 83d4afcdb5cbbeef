host_sources += files('carrier.c', 'code_match.c', 'convert.c', 'decimator.c', 'demod.c',
  'describe.c', 'extent.c', 'first_path.c', 'flags.c', 'follower.c', 'frames.c', 'jumps.c',
  'narrow.c', 'origin.c', 'pdp_aligner.c', 'samples.c', 'stft.c', 'symbol_fft.c', 'tones.c',
  'tracker.c')
host_sources += [files('quads.c'), baseline.process('quads.c'), widest.process('quads.c')]
if host_machine.cpu_family() == 'x86_64'
  host_sources += [files('symbol_passes.c'), widest.process('symbol_passes.c')]
endif
