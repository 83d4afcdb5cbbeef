sources = files('mld.c', '../qrm/search.c', '../qrm/tree.c', '../qrm/tree_bits.c',
                '../qrm/triangle.c', '../mmse/noise.c')
needs += [soft_bits_dep]
if get_option('b_sanitize') != 'none'
  options += ['-Og'] # instrumenting the unrolled kernels at -O3 takes minutes
endif
