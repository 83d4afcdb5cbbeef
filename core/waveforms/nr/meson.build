library_sources += files('../../signal/nr.c', '../../signal/nr_pbch.c')
