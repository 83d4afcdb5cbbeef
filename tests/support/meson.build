support_dep = declare_dependency(
  link_with: static_library('support', 'suite.c', 'rig.c', 'scene.c',
    dependencies: [check_dep, host_dep]),
  # gcc 12 for aarch64 crashes when it vectorises a maximum of floats into a double.
  compile_args: host_machine.cpu_family() == 'aarch64' ? ['-fno-tree-vectorize'] : [],
  include_directories: '.',
  dependencies: [check_dep, host_dep])
