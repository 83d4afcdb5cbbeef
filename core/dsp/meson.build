library_sources += files('array.c', 'fft.c', 'products.c', 'random.c', 'simd.c', 'statistics.c', 'vector.c')

# A file with FADE_VECTOR_KERNEL is compiled a second time on x86-64, for 4 lanes. This writes the
# source that does so: list both FILES and baseline.process(FILES).
recompile = find_program('recompile.sh')
baseline = generator(recompile, output: '@BASENAME@_baseline.c',
  arguments: ['@INPUT@', '@OUTPUT@', 'FADE_BASELINE'])
# Likewise for 16 lanes, which FADE_WIDE_VECTOR_KERNEL needs too.
widest = generator(recompile, output: '@BASENAME@_widest.c',
  arguments: ['@INPUT@', '@OUTPUT@', 'FADE_WIDEST'])
library_sources += [baseline.process('products.c'), widest.process('products.c')]
