host_sources += files('bounds.c', 'genie.c', 'sweep_plot.c', 'sweep_shards.c', 'sweep_table.c',
  'trial.c', 'verify.c')
