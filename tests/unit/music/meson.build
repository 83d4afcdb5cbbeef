suites += {
  'music_accuracy': files('accuracy.c', 'field.c'),
  'music_robustness': files('robustness.c', 'field.c'),
}
