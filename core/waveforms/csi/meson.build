host_sources += files('csi.c', 'npy.c')
