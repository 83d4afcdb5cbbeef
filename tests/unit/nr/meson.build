suites += {'nr_signal': files('signal.c'), 'nr_cuts': files('cuts.c')}
