sources = files('axes.c', 'false_alarm.c', 'standard_error.c', 'fit.c', 'joint.c', 'kernels.c', 'maps.c', 'model.c', 'normal.c',
                'observation.c', 'pursuit.c', 'report.c', 'peak_search.c', 'spectrum.c')
needs += [blas_dep]
