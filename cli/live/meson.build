live_sources = files('dashboard.c', 'health.c', 'host.c', 'launch.c', 'reload.c')
