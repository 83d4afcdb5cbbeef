ipc_sources = files(
  'connection.c', 'control.c', 'from_fadescope.c', 'from_gnuradio.c', 'from_srsran.c', 'authenticator.c',
  'gnuradio.c', 'info.c', 'subscriber.c', 'keys.c', 'publisher.c', 'result_socket.c', 'sockets.c',
  'wire.c',
)
root_include = include_directories('..')
ipc_dep = declare_dependency(
  link_with: static_library('ipc', ipc_sources, pmt_sources, c_args: strict, dependencies: [host_dep, zmq_dep]),
  include_directories: root_include,
  dependencies: zmq_dep)
