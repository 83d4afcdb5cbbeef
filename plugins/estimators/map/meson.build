sources = files('basis.c', 'cache.c', 'decide.c', 'delay.c', 'doppler.c', 'estimator.c', 'filter.c',
                'levels.c', 'model.c', 'plan.c', 'plugin.c', 'search.c',
                'spectrum.c', 'stretch.c', 'survey.c', 'tiles.c')
kernels = files('kernels.c')
needs += [blas_dep]
