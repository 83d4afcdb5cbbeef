sources = files('equalise.c', 'mmse.c', 'noise.c')
needs += [soft_bits_dep]
if get_option('b_sanitize') != 'none'
  options += ['-Og'] # instrumenting the unrolled kernels at -O3 takes minutes
endif
