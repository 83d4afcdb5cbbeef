sources = files('covariance.c', 'fit.c', 'manifold.c', 'music.c', 'search.c', 'spectrum.c',
  'subspace.c', 'waves.c')
needs += [blas_dep]
