sources = files('average.c', 'combs.c', 'grid.c', 'passes.c', 'rows.c', 'weights.c')
