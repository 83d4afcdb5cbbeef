sources = files('dense.c', 'doppler.c', 'grid.c', 'kernel.c', 'looks.c', 'matrix.c', 'model.c',
                'modes.c', 'ordered.c', 'outliers.c', 'plugin.c', 'refined.c', 'report.c',
                'search.c', 'series.c', 'smoother.c', 'tiles.c', 'transform.c', 'wiener.c')
kernels = files('vectors.c')
needs += [blas_dep]
