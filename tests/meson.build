check_dep = dependency('check', required: get_option('tests'))
if not check_dep.found()
  subdir_done()
endif

test_env = environment({
  'FADESCOPE_PLUGIN_PATH': meson.project_build_root() / 'tests/plugins',
  'FADESCOPE_BUILD': meson.project_build_root(),
  'FADESCOPE_SOURCE': meson.project_source_root(),
  'OPENBLAS_NUM_THREADS': '1',
  'CK_DEFAULT_TIMEOUT': '120',
  'UBSAN_OPTIONS': 'halt_on_error=1:print_stacktrace=1',
})

subdir('support')
subdir('fuzz')

# Each folder's meson.build adds suites, as name: sources, and what they need besides.
suites = {}
suite_needs = {}
test_modules = []
subdir('plugins')
subdir('abi1')
subdir('preload')
foreach path : run_command('sh', '-c', 'ls unit/*/meson.build', check: true).stdout().split()
  subdir(fs.parent(path))
endforeach
foreach name, sources : suites
  test(name, executable('test_' + name, sources, dependencies: [support_dep, suite_needs.get(name, [])]),
    env: test_env, depends: plugins + test_modules, timeout: 300)
endforeach
