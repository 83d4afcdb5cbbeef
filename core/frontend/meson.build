host_sources += files('carrier.c', 'code_match.c', 'convert.c', 'decimator.c', 'demod.c',
  'describe.c', 'extent.c', 'first_path.c', 'flags.c', 'follower.c', 'frames.c', 'jumps.c',
  'narrow.c', 'origin.c', 'pdp_aligner.c', 'samples.c', 'stft.c', 'symbol_fft.c', 'tones.c',
  'tracker.c')
if host_machine.cpu_family() == 'x86_64'
  front_kernels = files('quads.c', 'symbol_passes.c')
  host_sources += [front_kernels, widest.process(front_kernels)]
endif
