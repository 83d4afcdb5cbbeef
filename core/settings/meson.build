host_sources += files('sections.c', 'settings.c')
