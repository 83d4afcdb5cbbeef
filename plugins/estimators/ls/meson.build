sources = files('ls.c')
kernels = files('interpolate.c')
