host_sources += files(
  'module.c', 'search.c',
)
