#!/usr/bin/python3
"""Prints how often doa_interval_deg holds a simulated bearing: the table in docs/methods/bearings.md.

usage: tests/bearing_coverage.py [PROGRAM [TRIALS]]
"""
import json
import random
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

LINE = {"geometry": "ula", "spacing_m": 0.083}
CIRCLE = {"geometry": "uca", "radius_m": 0.058}
CLUSTERS = {"profile": "tdl-c", "delay_spread_s": 300e-9, "k_factor_db": 3, "angle_spread_deg": 20,
            "cluster_spread_deg": 5}
# The name, the channel, and the RMS error of each antenna's phase in degrees.
SCENES = (("One path", {}, 0), ("One path, phase errors of 4°", {}, 4),
          ("Clusters, 70 Hz", {**CLUSTERS, "doppler_hz": 70}, 0), ("Clusters, still", CLUSTERS, 0))


def run_trial(program, folder, estimator, channel, error_deg, seed):
    """The true bearing, and the results of the frames and of the run."""
    rng, blind = random.Random(seed), estimator == "music"
    doa_deg, antennas = rng.uniform(0, 360) if blind else rng.uniform(-50, 50), 5 if blind else 4
    source = {"plugin": "sim", "seed": seed, "channels": antennas, "snr_db": 20, "doa_deg": doa_deg,
              "duration_s": 0.04, **channel}
    config = {"capture": {"source": source}, "array": dict(CIRCLE if blind else LINE),
              "waveform": {"type": "blind", "block_samples": 2048} if blind else
              {"type": "lte", "cell_id": 1, "prb": 15, "ports": 1},
              "estimators": [{"plugin": estimator, "every": 5}]}
    path = folder / "scene.yaml"

    def call(*args):
        path.write_text(json.dumps(config))
        return subprocess.run([program, *map(str, args), "-c", path], capture_output=True, text=True, check=True).stdout

    call("record", folder / "scene", "--force")
    config["array"]["phase_offsets_deg"] = [rng.gauss(0, error_deg) for _ in range(antennas)]
    outputs = (call("analyze", folder / "scene.sigmf-meta", option) for option in ("--json", "--summary"))
    return doa_deg, *([line for line in map(json.loads, text.splitlines()) if "estimator" in line] for text in outputs)


def score(pairs):
    """The coverage and the median width, of (true bearing, result) pairs that have an interval."""
    ends = [(doa_deg, *line["doa_interval_deg"]) for doa_deg, line in pairs if line["doa_interval_deg"]]
    held = [(doa_deg - low) % 360 <= (high - low) % 360 for doa_deg, low, high in ends]
    return f"{statistics.mean(held):.0%}", f"{statistics.median((high - low) % 360 for _, low, high in ends):.2g}°"


def main():
    program = sys.argv[1] if len(sys.argv) > 1 else "build/fadescope"
    trials = int(sys.argv[2]) if len(sys.argv) > 2 else 100
    with tempfile.TemporaryDirectory() as folder:
        for estimator in ("joint", "music"):
            for name, channel, error_deg in SCENES:
                runs = [run_trial(program, Path(folder), estimator, channel, error_deg, seed) for seed in range(trials)]
                frames = score([(doa_deg, line) for doa_deg, lines, _ in runs for line in lines])
                whole = score([(doa_deg, lines[-1]) for doa_deg, _, lines in runs])
                print(f"| `{estimator}` | {name} | {frames[0]} | {whole[0]} | {whole[1]} |", flush=True)


if __name__ == "__main__":
    main()
