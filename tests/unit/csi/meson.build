suites += {'csi': files('real_logs.c')}
