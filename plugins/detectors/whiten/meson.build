sources = files('axis.c', 'basis.c', 'combine.c', 'direction.c', 'fields.c', 'levels.c',
                'receiver.c', 'hyperparameters.c', 'tile.c', 'weights.c', 'whiten.c')
kernels = files('line_gram.c')
needs += [blas_dep]
