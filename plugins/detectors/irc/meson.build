sources = files('irc.c')
needs += [blas_dep]
