"""calibrate: from a recording and from a running capture."""
import json

import numpy as np
import pytest
from pytest import approx

from driver import events
from links import linked, wait_event
from scenes import LINE, noise, summary

GAINS_DB, PHASES_DEG, DELAYS = np.array([0, 2, -3, 1]), np.array([0, 70, -150, 25]), np.array([0, 0.3, -1.6, 5])
RATE_HZ, BLIND = 1e6, {"type": "blind", "block_samples": 16384}


def received(bearing_deg, seed):
    """Noise from that bearing, through receivers that differ; None is a source wired to every input."""
    rng, count = np.random.default_rng(seed), 1 << 17
    across = 0 if bearing_deg is None else np.sin(np.radians(bearing_deg)) * 0.083 * 1.8e9 / 299792458
    turns = np.arange(4) * across + PHASES_DEG / 360
    response = 10 ** (GAINS_DB[:, None] / 20) * np.exp(2j * np.pi * (turns[:, None] -
                                                                     np.outer(DELAYS, np.fft.fftfreq(count))))
    return np.fft.ifft(np.fft.fft(noise(rng, count)) * response) + 0.1 * noise(rng, (4, count))


@pytest.mark.parametrize("bearing_deg", [None, -35])
def test_it_finds_each_receivers_error_and_restores_the_bearing(program, bearing_deg):
    reference = program.write_sigmf("reference", received(bearing_deg, 1), RATE_HZ)
    program.ok("calibrate", reference, "-c", program.config({"array": LINE}), "-o", "array.cal",
               *([] if bearing_deg is None else ["--bearing", bearing_deg]))
    stored = json.loads((program.folder / "array.cal").read_text())
    assert (stored["format"], stored["version"]) == ("fadescope-calibration", 1)
    # At 20 dB over 2^17 samples chance is ten times smaller than these.
    assert [r["gain_db"] for r in stored["receivers"]] == approx(GAINS_DB, abs=0.05)
    assert [r["phase_deg"] for r in stored["receivers"]] == approx(PHASES_DEG, abs=0.3)
    assert [r["delay_s"] * RATE_HZ for r in stored["receivers"]] == approx(DELAYS, abs=0.01)
    source = program.write_sigmf("source", received(22, 2), RATE_HZ)
    found = summary(program, source, BLIND, estimators=["music"], array={**LINE, "calibration": "array.cal"})
    assert found["music"]["doa_deg"] == approx(22, abs=0.2)


def test_noise_calibrates_nothing_and_another_file_is_kept(program):
    unrelated = program.write_sigmf("noise", noise(np.random.default_rng(3), (4, 1 << 16)), RATE_HZ)
    assert program.call("calibrate", unrelated, "-o", "array.cal").returncode == 3
    assert not (program.folder / "array.cal").exists()
    (program.folder / "notes").write_text("mine")
    reference = program.write_sigmf("reference", received(None, 1), RATE_HZ)
    assert program.call("calibrate", reference, "-o", "notes").returncode == 2
    assert (program.folder / "notes").read_text() == "mine"


def test_a_restart_makes_it_stale_and_it_is_renewed_while_the_host_runs(program):
    program.write_sigmf("source", received(22, 2), RATE_HZ)
    settings = linked({"plugin": "file", "path": "source.sigmf-meta", "loop": True},
                      waveform=BLIND, estimators=["music"], array=LINE)
    plain = program.config(settings, "plain.yaml")
    config = program.config({**settings, "array": {**LINE, "calibration": "array.cal"}})

    def next_bearing(after):
        return host.lines()[host.wait_line(lambda line: "estimator" in line, "a result", after)]["doa_deg"]

    def wait_bearing(after):
        at = host.wait_line(lambda line: line.get("doa_deg") is not None, "a bearing", after)
        assert host.lines()[at]["doa_deg"] == approx(22, abs=0.3)
        return at

    capture = program.start("capture", "-c", plain)
    program.ok("calibrate", "-c", config, "--bearing", 22, "--seconds", 0.1)
    host = program.start("run", "-c", config)
    at = wait_bearing(0)
    capture.stop()
    program.start("capture", "-c", plain)
    at = host.wait_line(lambda line: line.get("kind") == "stale_calibration", "the warning", at)
    assert next_bearing(wait_event(host, "lock", at)) is None
    program.ok("calibrate", "-c", config, "--bearing", 22, "--seconds", 0.1)
    wait_bearing(wait_event(host, "calibration", at))
    host.stop()
    assert events(host.lines(), "status")[-1]["calibration"] == "good"
