host_sources += files('calibration.c', 'calibrator.c', 'through.c', 'validity.c')
