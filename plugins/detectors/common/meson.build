soft_bits_dep = declare_dependency(
  link_with: static_library('soft_bits', 'data_map.c', 'despread.c', 'one_layer.c', 'soft_bits.c',
    'soft_output.c',
    c_args: strict,
    dependencies: fadescope_dep,
    gnu_symbol_visibility: 'hidden',
    pic: true),
  include_directories: '.')
