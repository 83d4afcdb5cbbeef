sources = files('mrc.c')
