suites += {
  'map_dense': files('dense.c', 'reference.c', 'scenes.c'),
  'map_follow': files('follow.c', 'scenes.c'),
  'map_profile': files('profile.c', 'scenes.c'),
  'map_edges': files('edges.c', 'scenes.c'),
}
suite_needs += {'map_dense': [blas_dep]}
