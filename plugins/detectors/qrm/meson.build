sources = files('qrm.c', 'search.c', 'tree.c', 'tree_bits.c', 'triangle.c', '../mmse/noise.c')
needs += [soft_bits_dep]
if get_option('b_sanitize') != 'none'
  options += ['-Og'] # instrumenting the unrolled kernels at -O3 takes minutes
endif
