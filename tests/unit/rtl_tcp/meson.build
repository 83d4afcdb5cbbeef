suites += {'rtl_tcp': files('rtl_tcp.c', '../kraken/heimdall.c')}
