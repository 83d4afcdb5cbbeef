sources = files('axes.c', 'false_alarm.c', 'fit.c', 'interference.c', 'joint.c', 'maps.c', 'model.c', 'normal.c',
                'observation.c', 'peak_search.c', 'pursuit.c', 'report.c', 'spectrum.c', 'standard_error.c')
kernels = files('kernels.c')
needs += [blas_dep]
