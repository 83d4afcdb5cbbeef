"""Cells recorded off the air, also cut elsewhere, shifted and with noise added. They are other
people's, so they are looked for beside the checkout."""
import json

import numpy as np
import pytest
from pytest import approx

from driver import SOURCE, events, parse_lines
from scenes import LTE, no_signal, noise, summary, warnings

FOLDER = SOURCE.parent / "shared/data/lte"
pytestmark = pytest.mark.skipif(not FOLDER.is_dir(), reason="the recordings in ../shared/data/lte are absent")
CELLS = ["1815_20mhz", "1852_5mhz", "806_clipped", "2360_tdd", "739_narrow", "1815_narrow"]


def judge(found, name, shift_hz=0):
    facts = json.loads((FOLDER / "truth.json").read_text())[name]
    assert found["cell_id"] in facts["cells"]
    assert [found[key] for key in ("prb", "ports", "duplex")] == facts["layout"]
    assert found["cfo_hz"] == approx(facts["cfo_hz"] + shift_hz, abs=50)
    assert found["mib_crc_rate"] == 1
    low_ns, high_ns = facts.get("rms_ns", (0, 1000))
    assert low_ns <= found["rms_delay_spread_s"] * 1e9 <= high_ns


@pytest.mark.parametrize("name", CELLS)
def test_cell_is_read_with_no_configuration(program, name):
    found, = program.lines("analyze", FOLDER / f"{name}.sigmf-meta", "--summary", "--set", "metrics.threshold_db=20")
    judge(found, name)


@pytest.mark.parametrize("name", CELLS)
def test_cell_is_read_from_a_worse_recording(program, name):
    header = json.loads((FOLDER / f"{name}.sigmf-meta").read_text())["global"]
    rng, rate_hz = np.random.default_rng(CELLS.index(name)), header["core:sample_rate"]
    raw = np.fromfile(FOLDER / f"{name}.sigmf-data", "i1" if header["core:datatype"] == "ci8" else "u1")
    samples = raw.astype(np.float32).view(np.complex64)[int(rng.uniform(0.01, 0.03) * rate_hz):]
    shift_hz = rng.uniform(-30e3, 30e3)
    samples = (samples - samples.mean()) * np.exp(2j * np.pi * shift_hz / rate_hz * np.arange(len(samples)))
    samples += 0.5 * samples.std() * noise(rng, len(samples))
    recording = program.write_sigmf("worse", samples[None], rate_hz)
    judge(summary(program, recording, LTE, metrics={"threshold_db": 20})["sparse"], name, shift_hz)


def test_clipping_is_named(program):
    lines = parse_lines(program.ok("analyze", FOLDER / "806_clipped.sigmf-meta").stdout)
    assert warnings(lines) == ["clipping"] and len(events(lines, "lock")) == 1


def test_strong_energy_is_no_cell(program):
    assert "searched for an LTE cell" in no_signal(program, FOLDER / "801_no_cell.sigmf-meta", LTE)
