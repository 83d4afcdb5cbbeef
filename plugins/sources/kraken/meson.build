sources = files('files.c', 'frame.c', 'kraken.c', 'link.c', 'sequence.c', 'server.c', 'tuner.c')
