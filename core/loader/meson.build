host_sources += files('buffers.c', 'child.c', 'described.c', 'isolation.c', 'module.c', 'places.c',
  'protocol.c', 'search_path.c', 'spawn.c', 'values.c')

# Only the plugins that are built with the program are loaded into it by default.
shipped = []
foreach path : run_command('sh', '-c', 'cd ../../plugins && ls */*/meson.build', check: true).stdout().split()
  shipped += '"@0@.so"'.format(fs.name(fs.parent(path)))
endforeach
configure_file(output: 'shipped.h', configuration: {'SHIPPED_PLUGINS': ', '.join(shipped)})
