host_sources += files('csv.c', 'dump.c', 'outputs.c')
