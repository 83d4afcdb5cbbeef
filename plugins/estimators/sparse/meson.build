sources = files('doppler.c', 'grid.c', 'kernel.c', 'looks.c', 'matrix.c', 'model.c', 'ordered.c',
                'outliers.c', 'plugin.c', 'refined.c', 'report.c', 'search.c', 'series.c',
                'smoother.c', 'transform.c')
needs += [blas_dep]
