suites += {'codec': files('codec.c', 'standard.c'), 'payload': files('payload.c')}
