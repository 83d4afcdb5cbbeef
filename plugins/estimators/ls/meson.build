sources = files('ls.c')
