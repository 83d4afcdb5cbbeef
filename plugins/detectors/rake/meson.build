sources = files('rake.c')
needs += [blas_dep, soft_bits_dep]
