suites += {'nr_signal': files('signal.c')}
