sources = files('nexmon.c')
