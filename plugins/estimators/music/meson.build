sources = files('covariance.c', 'fit.c', 'manifold.c', 'music.c', 'direction_scan.c', 'spectrum.c',
  'subspace.c', 'model_order.c')
needs += [blas_dep]
