sources = files('rake.c')
needs += [blas_dep]
