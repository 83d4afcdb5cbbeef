host_sources += files(
  'frame_sync.c', 'ofdm.c', 'patterns.c', 'uplink.c', 'uplink_search.c', 'uplink_sequences.c', 'uplink_signal.c',
  'uplink_users.c',
)
