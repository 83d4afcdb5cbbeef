host_sources += files(
  'bearings.c', 'delays.c', 'meter.c', 'profile.c', 'report.c', 'sample.c', 'scores.c',
)
