suites += {'ls': files('ls.c')}
