sim_capture = files('capture.c')
suites += {
  'sim_blind': files('blind.c') + sim_capture,
  'sim_bursts': files('bursts.c') + sim_capture,
  'sim_fading': files('fading.c') + sim_capture,
  'sim_propagation': files('propagation.c') + sim_capture,
  'sim_realism': files('realism.c') + sim_capture,
  'sim_signals': files('signals.c') + sim_capture,
  'sim_stream': files('stream.c') + sim_capture,
}
