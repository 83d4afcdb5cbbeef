# Each folder adds to the public library, which plugins link, or to the host, which only the
# program and the tests link.
public_include = include_directories('include')
library_sources = []
library_needs = [m_dep, threads_dep, fftw_dep, json_dep, archive_dep]
host_sources = []
foreach folder : ['base', 'dsp', 'signal', 'coding', 'npy', 'recording', 'csi', 'system', 'config',
                  'loader', 'frontend', 'waveforms', 'settings', 'calibration', 'metrics', 'runner',
                  'pipeline', 'output', 'evaluation']
  subdir(folder)
endforeach

libfadescope = shared_library('fadescope', library_sources,
  include_directories: public_include,
  c_args: strict + ['-DFADE_VERSION="@0@"'.format(meson.project_version())],
  dependencies: library_needs,
  gnu_symbol_visibility: 'hidden',
  soversion: abi_version,
  install: true)
fadescope_dep = declare_dependency(link_with: libfadescope, include_directories: public_include,
  dependencies: m_dep)
install_subdir('include/fadescope', install_dir: get_option('includedir'))

host_include = include_directories('.')
host_needs = [fadescope_dep, dl_dep, threads_dep, yaml_dep, json_dep, blas_dep]
host_dep = declare_dependency(
  link_with: static_library('host', host_sources, include_directories: host_include,
    c_args: strict, dependencies: host_needs),
  include_directories: host_include,
  dependencies: host_needs)
