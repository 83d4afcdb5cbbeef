install_man('fadescope.1')
install_data('fadescope.bash', rename: 'fadescope',
  install_dir: get_option('datadir') / 'bash-completion' / 'completions')
install_subdir('../configs', install_dir: get_option('datadir') / 'fadescope')
install_subdir('../examples', install_dir: get_option('datadir') / 'fadescope')
install_subdir('../docs', install_dir: get_option('datadir') / 'doc' / 'fadescope')
install_data('../README.md', '../LICENSE', install_dir: get_option('datadir') / 'doc' / 'fadescope')

import('pkgconfig').generate(
  name: 'fadescope',
  description: 'Headers and library for fadescope plugins',
  libraries: ['-L${libdir}', '-lfadescope', '-lm'],
  variables: {'plugindir': '${prefix}' / plugin_dir})

# Built with the type check, so that the example stays a good one.
shared_module('nearest', '../examples/nearest.c', name_prefix: '', c_args: strict, dependencies: fadescope_dep)

# The program finds its Python side beside its library, and in the build tree by this link.
install_subdir('../python', install_dir: get_option('libdir') / 'fadescope',
  exclude_directories: ['__pycache__', 'fadescope/__pycache__'])
run_command('ln', '-sfn', meson.project_source_root() / 'python', meson.project_build_root() / 'python', check: true)
