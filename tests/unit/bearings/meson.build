suites += {'bearings': files('intervals.c')}
