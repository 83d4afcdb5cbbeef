suites += {'music': files('music.c')}
