# Each folder's meson.build sets `sources`, and may add to `needs` and `options`. Files with
# FADE_VECTOR_KERNEL go in `kernels` instead, and those with FADE_WIDE_VECTOR_KERNEL in `wide_kernels`.
# No sources, as when an optional library is missing, means no plugin. A plugin includes only the
# public headers, common/ and its own folder.
plugin_folders = {
  'estimators': ['average', 'joint', 'ls', 'map', 'music', 'sparse'],
  'detectors': ['irc', 'mld', 'mmse', 'mrc', 'qrm', 'rake', 'whiten'],
  'sources': ['csi_log', 'esp32', 'file', 'kraken', 'nexmon', 'rtl_tcp', 'sim', 'soapy'],
}
subdir('common')

plugins = []
foreach kind, names : plugin_folders
  foreach name : names
    sources = []
    kernels = []
    wide_kernels = []
    needs = [fadescope_dep, common_dep]
    options = []
    subdir(kind / name)
    foreach kernel : kernels + wide_kernels
      sources += [kernel, baseline.process(kernel)]
    endforeach
    foreach kernel : wide_kernels
      sources += widest.process(kernel)
    endforeach
    if sources.length() > 0
      plugins += shared_module(name, sources,
        name_prefix: '',
        c_args: strict + options,
        dependencies: needs,
        gnu_symbol_visibility: 'hidden',
        install: true,
        install_dir: plugin_dir,
        install_rpath: '$ORIGIN/../..')
    endif
  endforeach
endforeach
