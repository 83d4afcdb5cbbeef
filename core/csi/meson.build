library_sources += files(
  'arrange.c', 'arrays.c', 'atheros.c', 'columns.c', 'esp32.c', 'feitcsi.c', 'frame_width.c', 'intel.c',
  'matlab.c', 'mend.c', 'nexmon.c', 'nexmon_pcap.c', 'numpy.c', 'packet.c', 'picoscenes.c', 'reader.c',
  'records.c', 'stored.c', 'sweeps.c', 'touchstone.c', 'window.c')
library_needs += [pcap_dep, matio_dep]
