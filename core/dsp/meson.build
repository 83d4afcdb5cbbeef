library_sources += files('array.c', 'fft.c', 'random.c', 'simd.c', 'vector.c')
