host_sources += files('csv.c', 'dump.c', 'line_writer.c', 'outputs.c', 'summary_table.c')
subdir('report')
