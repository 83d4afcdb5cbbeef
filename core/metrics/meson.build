host_sources += files(
  'bearings.c', 'correlation.c', 'delay_meter.c', 'delays.c', 'mean_profile.c', 'meter.c', 'origins.c',
  'pilot_check.c',
  'profile.c', 'profile_bins.c', 'profile_figures.c', 'profile_store.c', 'records.c',
  'report.c', 'sample.c',
  'scores.c', 'spoilt.c', 'verdict.c',
)
