support_dep = declare_dependency(
  link_with: static_library('support', 'suite.c', dependencies: [check_dep, fadescope_dep]),
  include_directories: '.',
  dependencies: [check_dep, fadescope_dep, blas_dep, threads_dep])
