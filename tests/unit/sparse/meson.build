suites += {'sparse': files('accuracy.c', 'bench.c', 'layouts.c', 'robustness.c')}
