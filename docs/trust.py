#!/usr/bin/env python3
"""Measures the errors of sparse's figures on simulated cells, and how often the interval holds the truth.

    docs/trust.py build/fadescope trust.png [TRIALS]

Needs NumPy and gnuplot. It prints one line for each setting.
"""
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

DOPPLER_HZ, SECONDS, THRESHOLD_DB, TAPS = 70, 0.1, 25, 40
USUAL = {"bandwidth_mhz": 4.5, "snr_db": 15.0, "spread_ns": 500.0}
AXES: dict[str, tuple[str, list[float]]] = {
    "bandwidth_mhz": ("Occupied bandwidth, MHz", [1.08, 2.7, 4.5, 9, 18]),
    "snr_db": ("SNR, dB", [-3, 0, 5, 15, 30]),
    "spread_ns": ("RMS delay spread, ns", [15, 50, 150, 500, 2000])}
CURVES = ["delay spread", "coherence bandwidth, 50%", "Doppler spread", "SNR, as a ratio"]


def truth(delays_s: Any, powers: Any, bandwidth_hz: float) -> tuple[float, float]:
    """The long-term spread and half-correlation bandwidth of the taps whose resolution bin is within the threshold."""
    in_bin = (abs(delays_s[:, None] - delays_s) <= 0.5 / bandwidth_hz) @ powers
    kept = powers * (in_bin >= in_bin.max() * 10 ** (-THRESHOLD_DB / 10))
    spread_s = np.sqrt(np.cov(delays_s, aweights=kept, bias=True))
    lags_hz = np.linspace(0, 1 / spread_s, 2000)
    correlation = abs(np.exp(2j * np.pi * lags_hz[:, None] * delays_s) @ kept) / kept.sum()
    return float(spread_s), float(lags_hz[np.argmax(correlation <= 0.5)])


def trial(program: str, folder: Path, seed: int, setting: dict[str, float]) -> tuple[list[float], bool, float]:
    """Each curve's relative error, whether the interval holds the spread, and the interval's relative width."""
    rng, scale_s = np.random.default_rng(seed), setting["spread_ns"] * 1e-9
    delays_s = (np.arange(TAPS) + rng.uniform(0, 1, TAPS)) * 7 / TAPS * scale_s
    delays_s -= delays_s[0]
    powers = np.exp(-delays_s / scale_s)
    paths = [{"delay_s": d, "power_db": 10 * np.log10(p), "fading": True} for d, p in zip(delays_s, powers)]
    cell = {"cell_id": seed, "prb": round(setting["bandwidth_mhz"] / 0.18), "ports": 2}
    source = {"plugin": "sim", "seed": seed, "snr_db": setting["snr_db"], "doppler_hz": DOPPLER_HZ, "paths": paths}
    config = folder / "scene.yaml"
    config.write_text(json.dumps({"capture": {"source": source}, "waveform": {"type": "lte", **cell}}))
    for command in (["record", folder / "scene", "--force", "--seconds", SECONDS],
                    ["analyze", folder / "scene.sigmf-meta", "--summary"]):
        done = subprocess.run([program, *map(str, command), "-c", config], capture_output=True, text=True, check=True)
    line = json.loads(done.stdout.splitlines()[-1])
    spread_s, half_hz = truth(delays_s, powers, setting["bandwidth_mhz"] * 1e6)
    got = [line["rms_delay_spread_s"], line["measured_bw_50_hz"], line["doppler_spread_hz"],
           10 ** (line["snr_db"] / 10)]
    want = [spread_s, half_hz, DOPPLER_HZ / np.sqrt(2), 10 ** (setting["snr_db"] / 10)]
    low_s, high_s = line["rms_delay_spread_interval_s"]
    errors = [np.nan if a is None else a / b - 1 for a, b in zip(got, want)]
    return errors, low_s <= spread_s <= high_s, (high_s - low_s) / spread_s


def measure(program: str, setting: dict[str, float], n_trials: int) -> list[float]:
    """RMS errors in percent; NaN where most trials gave no figure."""
    with tempfile.TemporaryDirectory() as folder:
        trials = [trial(program, Path(folder), seed, setting) for seed in range(1, n_trials + 1)]
    errors = np.array([errors for errors, _, _ in trials]).T
    known = [row[~np.isnan(row)] for row in errors]
    rms = [100 * float(np.sqrt(np.mean(row ** 2))) if 2 * len(row) > n_trials else np.nan for row in known]
    print(*setting.values(), "errors %:", *np.round(rms, 1), f"bias {100 * np.mean(errors[0]):.1f}%",
          f"held {sum(held for _, held, _ in trials)}/{n_trials}",
          f"width {100 * np.median([width for _, _, width in trials]):.0f}%", flush=True)
    return rms


def main(program: str, picture: str, n_trials: str = "20") -> None:
    script = [f"set terminal pngcairo size 1200,400 font ',10'; set output '{picture}'; set multiplot layout 1,3",
              "set logscale y; set yrange [1:300]; set grid; set ylabel 'RMS error, %'; set key top right"]
    results: dict[str, list[float]] = {}
    for key, (label, values) in AXES.items():
        script.append(f"${key} << END")
        for value in values:
            setting = {**USUAL, key: float(value)}
            if str(setting) not in results:
                results[str(setting)] = measure(program, setting, int(n_trials))
            script.append(" ".join(map(str, [value, *results[str(setting)]])))
        curves = ", ".join(f"${key} using 1:{n + 2} with linespoints lw 2 title '{name}'"
                           for n, name in enumerate(CURVES))
        script += ["END", f"{'unset' if key == 'snr_db' else 'set'} logscale x; set xlabel '{label}'",
                   f"set xtics ({', '.join(map(str, values))}); set xrange [{values[0]}:{values[-1]}]",
                   f"plot {curves}"]
    subprocess.run(["gnuplot"], input="\n".join(script), text=True, check=True)


if __name__ == "__main__":
    if len(sys.argv) not in (3, 4):
        sys.exit(__doc__)
    main(*sys.argv[1:])
