suites += {'metrics': files('meter.c', 'metrics.c', 'neighbours.c', 'profile.c')}
