sources = files('esp32.c')
