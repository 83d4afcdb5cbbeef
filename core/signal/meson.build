library_sources += files('lte.c', 'lte_broadcast.c', 'pilots.c', 'pilots_noise.c', 'qam.c')
