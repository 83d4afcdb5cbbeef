host_sources += files('calibration.c', 'calibrator.c', 'validity.c')
