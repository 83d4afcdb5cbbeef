host_sources += files('bind.c', 'encoding.c', 'parse.c', 'quantity.c', 'suggest.c', 'syntax.c',
  'tree.c')
