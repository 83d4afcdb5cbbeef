host_sources += files('files.c', 'json.c', 'labels.c')
