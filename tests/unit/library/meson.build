suites += {'library': files('library.c')}
