suites += {
  'combiners': files('combiners.c', 'link.c'),
  'rake': files('rake.c', 'link.c'),
  'soft_bits': files('soft_bits.c'),
  'whiten': files('whiten.c', 'link.c'),
}
suite_needs += {'soft_bits': common_dep}
