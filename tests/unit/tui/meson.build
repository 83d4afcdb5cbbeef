suites += {'tui': files('models.c', 'keys.c', 'views.c')}
suite_needs += {'tui': tui_dep}
