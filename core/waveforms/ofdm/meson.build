host_sources += files('frame_sync.c', 'ofdm.c', 'patterns.c')
