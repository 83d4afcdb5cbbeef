# The program is the process of an isolated plugin.
test_modules += fadescope

probes = {
  'probe': [],
  'probe_rebuilt': ['-DPROBE_BUILD=2'],
  'probe_future': ['-DPROBE_ABI=99'],
  'probe_nameless': ['-Dfade_plugin_entry=something_else'],
}
foreach name, options : probes
  test_modules += shared_module(name, 'probe.c', name_prefix: '', c_args: options,
    dependencies: fadescope_dep)
endforeach
test_modules += shared_module('unruly', 'unruly.c', name_prefix: '', dependencies: fadescope_dep)
