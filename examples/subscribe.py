#!/usr/bin/env python3
"""Prints a running host's results. Needs pyzmq (Debian: python3-zmq).

    fadescope demo --set output.publish=tcp://127.0.0.1:5560
    python3 examples/subscribe.py tcp://127.0.0.1:5560
"""
import json
import sys

import zmq

if len(sys.argv) != 2:
    sys.exit(__doc__)

# Either side may start first, and a restarted host is found again.
socket = zmq.Context().socket(zmq.SUB)
socket.subscribe(b"")
socket.connect(sys.argv[1])

try:
    while True:
        # Each message is one line of `fadescope run --json`.
        line = json.loads(socket.recv())
        if "estimator" in line:
            # A figure that is unknown is null.
            spread_s = line["rms_delay_spread_s"]
            if spread_s is not None:
                print(f"{line['estimator']} frame {line['frame']}: rms delay spread {spread_s * 1e9:.0f} ns",
                      flush=True)
        elif line.get("event") in ("lock", "unlock", "gap", "stale", "resumed", "warning"):
            print(line["message"], flush=True)
except KeyboardInterrupt:
    pass
