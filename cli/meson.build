cli_sources = files(
  'analyze.c', 'args.c', 'bench.c', 'bench_link.c', 'bench_plugins.c', 'bench_stages.c',
  'bench_tools.c', 'bounds.c', 'calibrate.c', 'capture.c', 'check.c', 'csv.c', 'dashboard.c',
  'demo.c', 'dump.c', 'feed.c', 'files.c', 'genie.c', 'health.c', 'host.c', 'keygen.c', 'main.c',
  'outputs.c', 'plugins.c', 'process.c', 'record.c', 'reload.c', 'run.c', 'sweep.c',
  'sweep_plot.c', 'sweep_shards.c', 'sweep_table.c', 'trial.c', 'tune.c', 'verify.c',
)

# The demo scenes are built in, so that they need no files.
scenes = []
foreach name : ['city', 'moving', 'interferer', 'mimo']
  text = fs.read('..' / 'configs' / 'demo' / name + '.yaml')
  scenes += '{"@0@", "@1@"}'.format(name, text.replace('"', '\\"').replace('\n', '\\n'))
endforeach
configure_file(output: 'scenes.h', configuration: {'DEMO_SCENES': ', '.join(scenes)})
