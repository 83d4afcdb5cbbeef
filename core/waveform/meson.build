host_sources += files(
  'blind.c', 'carrier.c', 'convert.c', 'csi.c', 'demod.c', 'describe.c', 'extent.c', 'front.c', 'jumps.c',
  'lte_sync.c', 'mib.c', 'narrow.c', 'patterns.c', 'samples.c', 'symbol_fft.c', 'search_dsss.c', 'search_lte.c',
  'search_ofdm.c', 'tracker.c',
)
