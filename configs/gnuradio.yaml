# An LTE cell from a GNU Radio flowgraph that ends in a ZMQ PUB, PUSH or REP Sink. Only
# `fadescope run` is needed. Set the sink's Pass Tags to Yes, so that loss is seen.
# See docs/radios.md.
input:
  protocol: gnuradio
  connect: tcp://127.0.0.1:5556   # the sink's address
  sample_rate_hz: 1.92e6          # at the sink
  carrier_hz: 806e6
  channels: 1                     # the sink's vector length
waveform: {type: lte}
estimators:
  - plugin: sparse
