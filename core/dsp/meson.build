library_sources += files('array.c', 'fft.c', 'products.c', 'random.c', 'simd.c', 'statistics.c', 'vector.c')

# A file with FADE_VECTOR_KERNEL is compiled a second time on x86-64, for 4 lanes. This writes the
# source that does so: list both FILES and baseline.process(FILES).
baseline = generator(find_program('baseline.sh'), output: '@BASENAME@_baseline.c',
  arguments: ['@INPUT@', '@OUTPUT@'])
library_sources += baseline.process('products.c')
