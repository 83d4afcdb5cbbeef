sources = files('axes.c', 'false_alarm.c', 'fit.c', 'gram.c', 'interference.c', 'joint.c', 'maps.c', 'model.c',
                'normal.c', 'observation.c', 'peak_search.c', 'pursuit.c', 'report.c', 'spectrum.c',
                'standard_error.c', 'tones.c')
kernels = files('kernels.c', 'moment_kernels.c')
wide_kernels = files('rows.c')
needs += [blas_dep]
