host_sources += files('cell_search.c', 'grid.c', 'locate.c', 'lte.c', 'mib.c', 'neighbours.c',
                      'scores.c', 'sync_signals.c')
