sources = files('qrm.c')
