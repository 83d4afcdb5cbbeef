host_sources += files('blind.c')
