host_sources += files('announce.c', 'dispatch.c', 'frame_pool.c', 'levels.c', 'pipeline.c',
  'receiver.c', 'sink.c', 'stage.c')
