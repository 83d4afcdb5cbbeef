host_sources += files('files.c', 'gnuplot.c', 'json.c', 'labels.c', 'parallel.c')
