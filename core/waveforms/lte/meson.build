host_sources += files('cell_search.c', 'grid.c', 'lte.c', 'mib.c', 'neighbours.c',
                      'scores.c', 'sync_signals.c')
