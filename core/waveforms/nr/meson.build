library_sources += files('../../signal/nr.c', '../../signal/nr_pbch.c')
host_sources += files('band_search.c', 'beam.c', 'block_fit.c', 'burst_clock.c', 'candidates.c',
  'nr.c', 'reader.c')
