host_sources += files('in_process.c')
