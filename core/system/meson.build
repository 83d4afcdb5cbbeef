host_sources += files('files.c')
