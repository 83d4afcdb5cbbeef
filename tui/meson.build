tui_sources = files(
  'board.c', 'canvas.c', 'figures.c', 'header.c', 'keys.c', 'pick.c', 'plot.c', 'profiles.c',
  'screen.c', 'snapshot.c', 'spectrum.c', 'stream_view.c', 'terminal.c', 'view_model.c',
  'view_bits.c', 'view_compare.c', 'view_compass.c', 'view_input.c', 'view_log.c',
  'view_overview.c', 'view_paths.c', 'view_response.c', 'view_transmitters.c',
)
tui_dep = declare_dependency(
  link_with: static_library('tui', tui_sources, c_args: strict, dependencies: [host_dep, curses_dep]),
  include_directories: root_include,
  dependencies: curses_dep)
