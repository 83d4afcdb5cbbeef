library_sources += files('lte.c', 'lte_broadcast.c', 'pilots.c', 'qam.c')
