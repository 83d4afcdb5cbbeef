"""Intervals and flags, from samples to results."""
import re

from pytest import approx

from driver import SOURCE
from scenes import record, summary, two_path_rms_s, two_paths

CELL = {"type": "lte", "cell_id": 1, "prb": 15, "ports": 1}


def test_a_neighbours_pilots_are_cancelled_unless_that_is_turned_off(program):
    recording = record(program, CELL, 0.06, snr_db=25, paths=two_paths(),
                       interferers=[{"cell_id": 7, "sir_db": 3, "load": 0}])
    found = summary(program, recording, CELL)["sparse"]
    assert found["flags"] == ["neighbour"]
    assert found["rms_delay_spread_s"] == approx(two_path_rms_s(), rel=0.03)
    left = summary(program, recording, {**CELL, "cancel_neighbours": False})["sparse"]
    assert "neighbour" not in left["flags"] and "interference" in left["flags"]
    assert left["snr_db"] < 5 < 15 < found["snr_db"]


def test_an_echo_past_the_prefix_is_measured_or_flagged(program):
    recording = record(program, CELL, 0.04, snr_db=25, paths=[{}, {"delay_s": 13e-6, "power_db": -10}])
    found = summary(program, recording, CELL, estimators=["sparse", "joint"])
    rms_s = 13e-6 * 0.1 ** 0.5 / 1.1
    assert found["sparse"]["rms_delay_spread_s"] == approx(rms_s, rel=0.05)
    assert "unexplained" in found["joint"]["flags"]
    for line in found.values():
        low_s, high_s = line["rms_delay_spread_interval_s"]
        assert low_s <= rms_s <= high_s


def test_the_manual_explains_every_flag():
    names = re.findall(r'"([a-z_]+)"', (SOURCE / "core/frontend/flags.c").read_text())
    explained = re.findall(r"^\| `(\w+)` \|", (SOURCE / "docs/trust.md").read_text(), re.M)
    assert len(names) > 10 and sorted(names) == sorted(explained)
