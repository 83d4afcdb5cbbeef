# What several plugins share. The linker takes from it only what a plugin calls.
common_kernels = files('tree_bits.c', 'tree_search.c')
# Instrumenting unrolled kernels at -O3 takes minutes.
unrolled_options = get_option('b_sanitize') == 'none' ? [] : ['-Og']
common_dep = declare_dependency(
  link_with: static_library('plugin_common', 'autocorrelation.c', 'data_map.c', 'despread.c', 'eigenbasis.c',
    'gauss_newton.c', 'pool.c',
    'mimo_noise.c', 'one_layer.c', 'soft_bits.c', 'soft_output.c', 'sorted_qr.c', 'tree.c', 'tree_detector.c',
    common_kernels, baseline.process(common_kernels),
    c_args: strict + unrolled_options,
    dependencies: [fadescope_dep, blas_dep],
    gnu_symbol_visibility: 'hidden',
    pic: true),
  include_directories: '.')
