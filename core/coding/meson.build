library_sources += files('codec.c', 'convolutional.c', 'crc.c', 'payload.c', 'qpp.c',
                         'rate_match.c', 'turbo.c', 'turbo_trellis.c')
