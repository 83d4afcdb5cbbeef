host_sources += files('inputs.c', 'plugins.c', 'sections.c', 'settings.c')
