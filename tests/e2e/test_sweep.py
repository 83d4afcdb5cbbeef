"""sweep and bench."""
import csv
import math
import re
import shutil

import pytest
from pytest import approx

from driver import SOURCE

SMALL = {"capture": {"source": {"plugin": "sim", "prb": 6, "channels": 2, "profile": "eva", "doppler_hz": 70}},
         "estimators": ["ls", "map"]}
QUICK = ["--vary", "snr_db=0,20", "--trials", 3, "--frames", 4, "--warm-up", 2]


def table(program, name="sweep"):
    """(value, name, metric): (estimate, low, high)"""
    with open(program.folder / f"{name}.csv", encoding="utf-8") as file:
        return {(float(row[0]), row[1], row[2]): tuple(float(cell or "nan") for cell in row[3:6])
                for row in list(csv.reader(file))[1:]}


def test_shards_and_threads_give_one_result(program):
    config = program.config(SMALL)
    program.ok("sweep", "-c", config, *QUICK, "-o", "whole")
    program.ok("sweep", "-c", config, *QUICK, "-o", "single", "-j1")
    for part in (1, 2, 3, 4):
        program.ok("sweep", "-c", config, *QUICK, "--shard", f"{part}/4")
    shards = sorted(path.name for path in program.folder.glob("sweep.*.json"))
    assert program.call("sweep", "--merge", *shards[1:]).returncode == 2
    program.ok("sweep", "--merge", *reversed(shards))
    assert len({(program.folder / f"{name}.csv").read_text() for name in ("whole", "single", "sweep")}) == 1
    program.ok("sweep", "-c", config, *QUICK, "--set", "metrics.threshold_db=9", "--shard", "1/4", "--force")
    assert program.call("sweep", "--merge", *shards, "--force").returncode == 2


def test_nothing_is_replaced_and_a_name_stays_text(program):
    if not shutil.which("gnuplot"):
        pytest.skip("gnuplot is not installed")
    name = "=it's `touch hit`"
    config = program.config({**SMALL, "estimators": [{"plugin": "ls", "name": name}]})
    program.ok("sweep", "-c", config, *QUICK)
    assert (0, "'" + name, "nmse_db") in table(program) and not (program.folder / "hit").exists()
    assert "touch hit" in (program.folder / "sweep.svg").read_text()
    assert "--force" in program.call("sweep", "-c", config, *QUICK).stderr


def test_the_lmmse_bound_of_a_flat_channel(program):
    flat = {"plugin": "sim", "paths": [{"fading": True, "doppler_hz": 0}], "channels": 16}
    waveform = {"type": "ofdm", "fft_size": 64, "cp_length": 8, "subcarriers": 40, "symbols": 4}
    config = program.config({"capture": {"source": flat}, "waveform": waveform, "estimators": ["ls"]})
    program.ok("sweep", "-c", config, "--vary", "snr_db=0,20", "--trials", 60, "--frames", 1, "--warm-up", 0)
    for snr_db in (0, 20):
        # One gain seen through 10 pilots. The 960 gains drawn have unit power within 0.5 dB, at 3.5 sigma.
        value, low, high = table(program)[snr_db, "LMMSE bound (one frame)", "nmse_db"]
        assert value == approx(-10 * math.log10(1 + 10 * 10 ** (snr_db / 10)), abs=0.5) and low < value < high


def test_one_path_is_within_1_db_of_the_cramer_rao_bound(program):
    program.ok("sweep", "-c", SOURCE / "configs/sweeps/one-path.yaml", "--vary", "snr_db=0", "--frames", 100)
    rows = table(program)
    for metric in ("delay_error_s", "doa_error_deg", "doppler_error_hz"):
        # 800 frames know an RMS error to 0.2 dB.
        assert abs(20 * math.log10(rows[0, "joint", metric][0] / rows[0, "Cramer-Rao bound", metric][0])) < 1


def test_the_genie_meets_the_closed_form_and_whiten_beats_the_baselines(program):
    config = program.config({"capture": {"source": {"plugin": "sim", "paths": [{}]}}, "waveform": {"type": "ofdm"},
                             "estimators": ["sparse"], "detectors": ["mrc"]})
    program.ok("sweep", "-c", config, "--vary", "snr_db=4", "--trials", 4, "--frames", 10)
    # About 11,000 errors, so 1% of chance.
    assert table(program)[4, "genie", "ber"][0] == approx(math.erfc(math.sqrt(10 ** 0.4 / 2)) / 2, rel=0.04)
    program.ok("sweep", "-c", SOURCE / "configs/sweeps/interference.yaml", "--vary", "interferers.0.sir_db=0",
               "--trials", 4, "-o", "jammed")
    rates = [table(program, "jammed")[0, name, "ber"][0] for name in ("genie", "whiten", "irc", "mrc")]
    assert rates == sorted(rates)


def test_bench_prints_each_stage_beside_its_floor(program):
    """Only that it measures; the figures are for a quiet machine to judge."""
    text = program.ok("bench", "--only", "detectors").stdout
    assert re.search(r"mmse.* \d+ us +\d+\.\d+ floors +at most 0.3", text)
    assert program.call("bench", "--only", "nothing").returncode == 2
