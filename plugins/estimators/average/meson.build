sources = files('average.c', 'grid.c', 'lane.c', 'passes.c', 'rows.c', 'weights.c')
