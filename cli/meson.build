cli_sources = files(
  'analyze.c', 'args.c', 'csv.c', 'dump.c', 'feed.c', 'files.c', 'main.c', 'outputs.c',
  'process.c',
)
