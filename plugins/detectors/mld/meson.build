sources = files('mld.c')
