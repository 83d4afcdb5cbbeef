suites += {
  'joint': files('stage.c', 'accuracy.c', 'detection.c', 'outputs.c', 'robustness.c', 'suite.c'),
}
