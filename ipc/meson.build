ipc_sources = files(
  'publisher.c', 'sockets.c',
)
root_include = include_directories('..')
ipc_dep = declare_dependency(
  link_with: static_library('ipc', ipc_sources, c_args: strict, dependencies: [host_dep, zmq_dep]),
  include_directories: root_include,
  dependencies: zmq_dep)
