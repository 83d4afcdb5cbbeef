suites += {'kraken': files('heimdall.c', 'kraken.c')}
