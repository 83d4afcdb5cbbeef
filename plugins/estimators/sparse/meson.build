sources = files('dense.c', 'doppler.c', 'grid.c', 'kernel.c', 'snapshots.c', 'matrix.c', 'model.c',
                'modes.c', 'ordered.c', 'outliers.c', 'plugin.c', 'refined.c', 'report.c',
                'peak_search.c', 'series.c', 'smoother.c', 'tiles.c', 'transform.c', 'wiener.c')
kernels = files('vectors.c')
needs += [blas_dep]
