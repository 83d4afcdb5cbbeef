sources = files('cache.c', 'decide.c', 'delay.c', 'doppler.c', 'estimator.c', 'filter.c',
                'levels.c', 'model.c', 'plan.c', 'plugin.c', 'profile.c', 'report.c', 'weighted.c', 'window_search.c',
                'spectrum.c', 'widening.c', 'geometry.c', 'tiles.c')
kernels = files('kernels.c')
needs += [blas_dep]
