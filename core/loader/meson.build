host_sources += files('buffers.c', 'module.c', 'search_path.c')
