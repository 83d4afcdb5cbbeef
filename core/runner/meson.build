host_sources += files('blas.c', 'exchange.c', 'in_process.c', 'isolated.c', 'serve.c', 'shared.c')
