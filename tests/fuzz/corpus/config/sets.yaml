waveform: ofdm
estimators: [ls, {plugin: map, name: a}]
waveform.pilots=walshestimators.a.every=2estimators.0.x=[1, 2]array={geometry: uca, radius_m: 1}