cli_sources = files(
  'analyze.c', 'args.c', 'capture.c', 'check.c', 'csv.c', 'dashboard.c', 'demo.c', 'dump.c',
  'feed.c', 'files.c', 'health.c', 'host.c', 'keygen.c', 'main.c', 'outputs.c', 'plugins.c',
  'process.c', 'record.c', 'reload.c', 'run.c', 'tune.c', 'verify.c',
)

# The demo scenes are built in, so that they need no files.
scenes = []
foreach name : ['city', 'moving', 'interferer', 'mimo']
  text = fs.read('..' / 'configs' / 'demo' / name + '.yaml')
  scenes += '{"@0@", "@1@"}'.format(name, text.replace('"', '\\"').replace('\n', '\\n'))
endforeach
configure_file(output: 'scenes.h', configuration: {'DEMO_SCENES': ', '.join(scenes)})
