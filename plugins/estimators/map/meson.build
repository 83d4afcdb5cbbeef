sources = files('cache.c', 'decide.c', 'delay.c', 'doppler.c', 'estimator.c', 'filter.c', 'geometry.c', 'ici.c',
                'levels.c', 'model.c', 'plan.c', 'plugin.c', 'profile.c', 'report.c', 'solver.c', 'spectrum.c',
                'subspace.c', 'synthesis.c', 'tiles.c', 'weighted.c', 'widening.c', 'window_search.c')
kernels = files('kernels.c')
needs += [blas_dep]
