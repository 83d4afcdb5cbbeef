project('fadescope', 'c',
  version: '0.2.0',
  license: 'GPL-3.0-or-later',
  meson_version: '>= 1.0',
  default_options: ['c_std=c11', 'warning_level=2', 'buildtype=release', 'b_ndebug=if-release'])

cc = meson.get_compiler('c')
# The kernels use GNU vector extensions.
if not cc.compiles('''typedef float v __attribute__((vector_size(16)));
                      v f(v a) { return __builtin_shufflevector(a, a, 1, 0, 3, 2); }''',
                   name: 'vector shuffles')
  error('fadescope needs gcc 12 or later, or clang, and this is @0@ @1@. '.format(cc.get_id(), cc.version()) +
        'Name another, as in CC=gcc-12, and remove the build folder.')
endif
fs = import('fs')
abi_version = '1'
plugin_dir = get_option('libdir') / 'fadescope' / 'abi' + abi_version

# These free the vectoriser and, unlike -ffast-math, keep NaN checks working.
add_project_arguments(
  cc.get_supported_arguments('-fno-math-errno', '-fno-trapping-math', '-fcx-limited-range',
                             '-ffp-contract=fast', '-fopenmp-simd', '-Wno-psabi'),
  '-D_GNU_SOURCE', '-D_FILE_OFFSET_BITS=64',
  language: 'c')
if host_machine.cpu_family() == 'aarch64' and cc.get_id() == 'gcc' and cc.version().version_compare('<13')
  # gcc 12 crashes when it vectorises a running maximum there.
  add_project_arguments('-fno-builtin-fmax', '-fno-builtin-fmin', '-fno-builtin-fmaxf', '-fno-builtin-fminf',
                        language: 'c')
endif
if cc.get_id() == 'clang'
  # glibc defines these for gcc alone.
  add_project_arguments('-DCMPLX(x,y)=__builtin_complex((double)(x),(double)(y))',
                        '-DCMPLXF(x,y)=__builtin_complex((float)(x),(float)(y))', language: 'c')
endif
# The type check, for everything but the tests.
strict = ['-Wconversion', '-Wshadow', '-Wstrict-prototypes', '-Wmissing-prototypes', '-Wvla']
if get_option('strict')
  strict += '-Werror'
endif

m_dep = cc.find_library('m')
dl_dep = dependency('dl')
threads_dep = dependency('threads')
fftw_dep = [dependency('fftw3f'), cc.find_library('fftw3f_threads')]
blas_dep = [dependency('openblas', include_type: 'system'), dependency('lapacke')]
json_dep = dependency('jansson')
yaml_dep = dependency('yaml-0.1')
archive_dep = dependency('libarchive')
zmq_dep = dependency('libzmq', include_type: 'system')
curses_dep = dependency('ncursesw').partial_dependency(links: true, link_args: true, includes: true)
# Without one of these, its formats or sources are refused with a message that says so.
optional_deps = {}
foreach name, package : {'pcap': 'libpcap', 'gps': 'libgps'}
  found = dependency(package, required: get_option(name), include_type: 'system')
  optional_deps += {name: declare_dependency(dependencies: found,
    compile_args: found.found() ? '-DFADE_HAVE_' + name.to_upper() : [])}
endforeach
pcap_dep = optional_deps['pcap']
gps_dep = optional_deps['gps']

subdir('core')
subdir('plugins')
subdir('ipc')
subdir('tui')
subdir('cli')
fadescope = executable('fadescope', cli_sources,
  c_args: strict,
  include_directories: include_directories('cli'),
  dependencies: [host_dep, ipc_dep, tui_dep, fftw_dep, gps_dep],
  install: true,
  install_rpath: '$ORIGIN' / run_command('realpath', '-m', '--relative-to',
    get_option('prefix') / get_option('bindir'), get_option('prefix') / get_option('libdir'),
    check: true).stdout().strip())
alias_target('product', fadescope, plugins)
subdir('packaging')
subdir('tests')
