sources = files('qrm.c', 'search.c', 'tree.c', 'tree_bits.c', 'triangle.c', '../mmse/noise.c')
needs += [soft_bits_dep]
