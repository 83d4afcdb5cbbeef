library_sources += files('qam.c')
