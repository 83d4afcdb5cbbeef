suites += {'average': files('formula.c', 'gains.c', 'layouts.c', 'scenes.c')}
