---
waveform:
  type: ofdm
  pilots: lte-uplink
  prefix: extended
  prb: 3
...
