host_sources += files('frame_pool.c', 'levels.c', 'pipeline.c', 'receiver.c', 'source.c',
  'stream.c', 'worker.c')
