suites += {'config': files('config.c'), 'npy': files('npy.c')}
