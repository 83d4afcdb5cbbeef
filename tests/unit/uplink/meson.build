suites += {'uplink': files('sequences.c')}
