sources = files('csi_log.c')
