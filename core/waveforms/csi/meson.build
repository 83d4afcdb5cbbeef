host_sources += files('csi.c')
