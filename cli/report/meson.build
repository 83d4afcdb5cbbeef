report_sources = files('../report.c', 'measure.c')
