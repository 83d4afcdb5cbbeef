library_sources += files('encoding.c', 'format.c', 'input.c', 'metadata.c', 'open.c', 'raw.c',
  'reader.c', 'settle.c', 'sigmf_files.c', 'sigmf_meta.c', 'sigmf_spatial.c', 'store.c', 'text.c')
