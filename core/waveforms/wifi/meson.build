library_sources += files('../../signal/wifi.c', '../../signal/wifi_send.c')
host_sources += files(
  'baseband.c', 'channels.c', 'decoder.c', 'detector.c', 'equaliser.c', 'header.c', 'mac.c', 'packets.c', 'preamble.c',
  'profile.c', 'shifts.c', 'stations.c', 'symbols.c', 'training.c', 'viterbi.c', 'wifi.c',
)
