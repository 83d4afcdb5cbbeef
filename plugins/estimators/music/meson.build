sources = files('covariance.c', 'direction_scan.c', 'fit.c', 'manifold.c', 'model_order.c', 'music.c', 'spectrum.c',
                'subspace.c')
kernels = files('outer_products.c')
needs += [blas_dep]
