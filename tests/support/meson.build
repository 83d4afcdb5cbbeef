support_dep = declare_dependency(
  link_with: static_library('support', 'suite.c', 'rig.c', 'scene.c',
    dependencies: [check_dep, host_dep]),
  include_directories: '.',
  dependencies: [check_dep, host_dep])
