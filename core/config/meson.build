host_sources += files('bind.c', 'parse.c', 'suggest.c', 'syntax.c', 'tree.c')
