host_sources += files(
  'announce.c', 'calibration.c', 'calibrator.c', 'dispatch.c', 'outputs.c', 'pipeline.c',
  'receiver.c', 'sink.c', 'stage.c', 'station.c', 'watch.c',
)
