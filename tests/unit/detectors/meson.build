suites += {
  'mimo_exact': files('exact.c', 'mimo_link.c'),
  'mimo_rates': files('rates.c', 'mimo_link.c'),
  'mimo_limits': files('limits.c', 'mimo_link.c'),
}
