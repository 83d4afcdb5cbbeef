sources = files('equalise.c', 'mmse.c', 'noise.c')
needs += [soft_bits_dep]
