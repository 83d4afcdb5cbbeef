library_sources += files('csv.c', 'encoding.c', 'format.c', 'input.c', 'journal.c', 'metadata.c',
  'open.c', 'raw.c', 'reader.c', 'recorder.c', 'sigmf_files.c', 'sigmf_meta.c', 'sigmf_spatial.c',
  'store.c', 'text.c', 'validate.c', 'wav.c')
