host_sources += files(
  'outputs.c',
)
