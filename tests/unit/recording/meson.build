suites += {
  'recording_sigmf': files('sigmf.c', 'replay.c'),
  'recording_raw': files('raw.c', 'replay.c'),
  'recording_writer': files('writer.c', 'replay.c'),
}
suite_needs += {'recording_sigmf': archive_dep}
