suites += {'tui': files('boards.c', 'keys.c', 'views.c')}
suite_needs += {'tui': tui_dep}
