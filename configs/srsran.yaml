# The downlink of srsRAN 4G's ZeroMQ radio, read in place of the UE. Only `fadescope run` is
# needed. See docs/remote.md.
input:
  protocol: srsran
  connect: [tcp://127.0.0.1:2000]   # the sender's tx_port, one for each antenna
  sample_rate_hz: 23.04e6           # its base_srate, whatever the cell's width
  carrier_hz: 2.68e9
waveform: {type: lte}
estimators:
  - plugin: sparse
