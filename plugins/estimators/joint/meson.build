sources = files('axes.c', 'chance.c', 'doubt.c', 'fit.c', 'joint.c', 'kernels.c', 'maps.c', 'model.c', 'normal.c',
                'observation.c', 'pursuit.c', 'report.c', 'search.c', 'spectrum.c')
needs += [blas_dep]
