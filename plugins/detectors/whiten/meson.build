sources = files('axis.c', 'basis.c', 'combine.c', 'direction.c', 'fields.c', 'levels.c', 'line_gram.c',
                'receiver.c', 'search.c', 'tile.c', 'weights.c', 'whiten.c')
needs += [blas_dep]
