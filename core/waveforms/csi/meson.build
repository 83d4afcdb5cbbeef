host_sources += files('align.c', 'csi.c', 'files.c', 'filter.c', 'sender.c', 'shifts.c', 'steps.c')
