sources = files('protocol.c', 'rtl_tcp.c', '../../common/tcp_link.c', '../../common/timeline.c')
