suites += {'metrics': files('metrics.c')}
