library_sources += files('lte.c', 'lte_broadcast.c', 'pilots.c', 'pilots_noise.c', 'qam.c')
library_sources += files('pilots_gate.c', 'pilots_lattice.c', 'pilots_profile.c')
