host_sources += files('frame_pool.c', 'instance.c', 'levels.c', 'lineup.c', 'mistakes.c', 'pipeline.c',
  'receiver.c', 'slips.c', 'source.c', 'stream.c', 'worker.c')
