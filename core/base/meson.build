library_sources += files('arena.c', 'error.c', 'types.c')
