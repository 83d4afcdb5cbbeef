host_sources += files('plugins.c', 'sections.c', 'settings.c')
