host_sources += files('frame_sync.c', 'patterns.c')
