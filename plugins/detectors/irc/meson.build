sources = files('irc.c')
needs += [blas_dep, soft_bits_dep]
