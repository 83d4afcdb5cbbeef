live_sources = files('courses.c', 'dashboard.c', 'gpsd.c', 'health.c', 'host.c', 'host_view.c',
  'keeper.c', 'launch.c', 'offer.c', 'player.c', 'reload.c')
