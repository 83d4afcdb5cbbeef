# The link reads GNU Radio's tags with this too.
pmt_sources = files('pmt.c')
library_sources += pmt_sources + files('checksum.c', 'csv.c', 'encoding.c', 'file_meta.c',
  'format.c', 'heimdall.c', 'input.c', 'iqf.c', 'journal.c', 'metadata.c', 'names.c', 'open.c',
  'quantity.c', 'raw.c', 'reader.c', 'recorder.c', 'sdriq.c', 'seek.c', 'sigmf_files.c',
  'sigmf_meta.c', 'sigmf_spatial.c', 'store.c', 'text.c', 'unicode.c', 'validate.c', 'wav.c')

# For the checksums that libarchive lacks. Debian's libarchive-dev brings both.
library_needs += [dependency('zlib'), dependency('nettle')]
