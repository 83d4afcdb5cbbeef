sources = files('choice.c', 'dense.c', 'doppler.c', 'estimator.c', 'grid.c', 'kernel.c', 'matrix.c',
                'model.c', 'modes.c', 'ordered.c', 'outliers.c', 'peak_search.c', 'plugin.c',
                'refined.c', 'report.c', 'series.c', 'smoother.c', 'snapshots.c', 'tiles.c',
                'transform.c', 'wiener.c')
wide_kernels = files('vectors.c')
needs += [blas_dep]
