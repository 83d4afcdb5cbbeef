suites += {'wifi': files('air.c', 'decoding.c', 'finding.c', 'stations.c')}
