host_sources += files(
  'describe.c', 'patterns.c',
)
