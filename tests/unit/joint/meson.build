suites += {
  'joint': files('testbed.c', 'accuracy.c', 'detection.c', 'outputs.c', 'realism.c', 'robustness.c', 'suite.c'),
}
