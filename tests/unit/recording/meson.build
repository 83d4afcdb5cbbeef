suites += {
  'recording_sigmf': files('sigmf.c', 'replay.c'),
  'recording_raw': files('raw.c', 'replay.c'),
  'recording_tools': files('tools.c', 'replay.c'),
  'recording_writer': files('writer.c', 'replay.c'),
}
suite_needs += {'recording_sigmf': archive_dep, 'recording_tools': dependency('zlib')}
