host_sources += files('code_acquisition.c', 'dsss.c')
