sources = files('mrc.c')
needs += soft_bits_dep
