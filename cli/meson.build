subdir('live')
subdir('report')
cli_sources = live_sources + report_sources + files(
  'analyze.c', 'args.c', 'bench.c', 'bench/isolation.c', 'bench/link.c', 'bench/plugins.c',
  'bench/skips.c',
  'bench/stages.c', 'bench/timing.c', 'bench/wifi.c', 'calibrate.c', 'capture.c', 'check.c',
  'demo.c', 'feed.c', 'keygen.c', 'main.c', 'plugins.c', 'process.c', 'radio.c', 'record.c',
  'run.c', 'scan.c', 'scan/bands.c', 'scan/listing.c', 'scan/scanner.c', 'sweep.c', 'through.c',
  'tune.c', 'watch.c',
)

# The demo scenes are built in, so that they need no files.
scenes = []
foreach name : ['city', 'moving', 'interferer', 'mimo', 'room', 'beams']
  text = fs.read('..' / 'configs' / 'demo' / name + '.yaml')
  scenes += '{"@0@", "@1@"}'.format(name, text.replace('"', '\\"').replace('\n', '\\n'))
endforeach
configure_file(output: 'scenes.h', configuration: {'DEMO_SCENES': ', '.join(scenes)})
