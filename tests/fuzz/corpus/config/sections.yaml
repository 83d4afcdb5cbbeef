capture: {bind: "tcp://127.0.0.1:5555", queue_bytes: 64 MB, secret_key_file: a.key, allowed_clients: [b.pub]}
input: {protocol: srsran, connect: [a, b], sample_rate_hz: 30.72M}
array: {positions_m: [[0, 0], [8 cm, 0]], channel_map: [1, 0], heading_deg: 10°}
metrics: {threshold_db: 20 dB}
output: {csv: ~/a.csv}
waveform: {type: lte, prb: 25, ports: 2, payload: turbo, code_rate: 8/9}
