library_sources += files('csv.c', 'encoding.c', 'format.c', 'input.c', 'journal.c', 'metadata.c',
  'open.c', 'quantity.c', 'raw.c', 'reader.c', 'recorder.c', 'seek.c', 'sigmf_files.c',
  'sigmf_meta.c', 'sigmf_spatial.c', 'store.c', 'text.c', 'unicode.c', 'validate.c', 'wav.c')
