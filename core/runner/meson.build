host_sources += files('affinity.c', 'blas.c', 'exchange.c', 'in_process.c', 'isolated.c', 'serve.c', 'shared.c')
