suites += {'pipeline': files('harness.c', 'schedule.c', 'swap.c')}
