host_sources += files('cell_search.c', 'mib.c', 'sync_signals.c')
