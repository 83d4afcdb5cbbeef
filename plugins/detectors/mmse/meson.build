sources = files('mmse.c')
kernels = files('equalise.c')
options += unrolled_options
