# The downlink of srsRAN 4G's ZeroMQ radio, read in place of the UE. Only `fadescope run` is
# needed. The ports are those of srsenb's example configuration. See docs/radios.md.
input:
  protocol: srsran
  connect: [tcp://127.0.0.1:2000]   # the sender's tx_port
  uplink: [tcp://127.0.0.1:2001]    # its rx_port, which is served zeros
  port_step: 2                      # with `channels: 2`, the second antenna has 2002 and 2003
  sample_rate_hz: 23.04e6           # its base_srate, whatever the cell's width
  carrier_hz: 2.68e9
waveform: {type: lte}
estimators:
  - plugin: sparse
