sources = files('file.c')
