library_sources += files(
  'arrange.c', 'arrays.c', 'atheros.c', 'columns.c', 'esp32.c', 'feitcsi.c', 'frame_width.c', 'intel.c',
  'mat_check.c', 'matlab.c', 'mend.c', 'nexmon.c', 'nexmon_pcap.c', 'numpy.c', 'packet.c',
  'picoscenes.c', 'reader.c', 'records.c', 'stored.c', 'sweeps.c', 'touchstone.c', 'window.c')
library_needs += [pcap_dep, dl_dep]
# matio is loaded when it is needed, by the name that the linker would have recorded.
matio = dependency('matio', required: get_option('matio'), include_type: 'system')
if matio.found()
  matio_file = matio.get_variable(pkgconfig: 'libdir') / 'libmatio.so'
  matio_name = run_command('objdump', '-p', matio_file, check: true).stdout().split('SONAME')[1].split()[0]
  library_needs += declare_dependency(
    dependencies: matio.partial_dependency(compile_args: true, includes: true),
    compile_args: ['-DFADE_HAVE_MATIO', '-DFADE_MATIO_LIBRARY="@0@"'.format(matio_name)])
endif
