host_sources += files(
  'bind.c', 'encoding.c', 'parse.c', 'quantity.c', 'sections.c', 'settings.c', 'suggest.c',
  'syntax.c', 'tree.c', 'waveforms.c',
)
