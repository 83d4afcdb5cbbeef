suites += {
  'joint': files('testbed.c', 'accuracy.c', 'detection.c', 'outputs.c', 'robustness.c', 'suite.c'),
}
