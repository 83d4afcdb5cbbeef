sources = files('frame.c', 'kraken.c', 'server.c', 'tuner.c', '../../common/tcp_link.c')
