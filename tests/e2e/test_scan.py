"""Finding what is on the air, in a recording and with a radio that steps."""
import shlex

import numpy as np
import pytest

from driver import events, parse_lines, results
from live import Terminal
from scenes import LTE, RATE_HZ, noise, record, samples_of, two_path_rms_s, two_paths
from test_security import radio  # noqa: F401
from test_streams import cell, shifted, widened


def test_a_centred_cell_needs_no_offset(program):
    recording = program.write_sigmf("centred", shifted(cell(program, 0.05, cell_id=7), -2000, RATE_HZ), RATE_HZ)
    found, = events(program.lines("scan", recording), "found")
    assert found["cell_id"] == 7 and "offset_hz" not in found["watch"]


def test_cells_anywhere_in_a_wide_recording(program):
    wide = sum(gain * shifted(widened(cell(program, 0.05, cell_id=cell_id, seed=cell_id), 4), offset_hz, 4 * RATE_HZ)
               for cell_id, offset_hz, gain in ((11, -2.404e6, 0.1), (302, 1.7e6, 1)))
    recording = program.write_sigmf("a wide one", wide, 4 * RATE_HZ)
    found = events(program.lines("scan", recording), "found")
    assert [(line["waveform"], line["cell_id"]) for line in found] == [("lte", 302), ("lte", 11)]
    assert [line["frequency_hz"] for line in found] == pytest.approx([1801.7e6, 1797.596e6], abs=50)
    assert found[0]["pilot_power_dbfs"] - found[1]["pilot_power_dbfs"] == pytest.approx(20, abs=0.5)
    assert [line["rms_delay_spread_s"] for line in found] == pytest.approx([two_path_rms_s()] * 2, rel=0.05)
    command = shlex.split(found[1]["watch"])
    assert command[:2] == ["fadescope", "watch"]
    assert results(program.lines("analyze", *command[2:], "--summary"), "sparse")[0]["cell_id"] == 11
    terminal = Terminal(program)
    try:
        terminal.start("scan", recording.name)
        terminal.wait(r"1801\.7000  lte   cell 302(.|\n)*To watch the strongest:\n  fadescope watch 'a wide one")
    finally:
        terminal.close()


@pytest.mark.parametrize("waveform, rate_hz", [("nr", 15.36e6), ("wifi", 20e6)])
def test_the_other_waveforms_are_listed(program, waveform, rate_hz):
    recording = record(program, {"type": waveform}, 0.025, sample_rate_hz=rate_hz, carrier_hz=2437e6, snr_db=25,
                       paths=two_paths(100e-9))
    assert {line["waveform"] for line in program.lines("scan", recording)} == {waveform}


def test_noise_holds_nothing(program):
    done = program.call("scan",
                        program.write_sigmf("noise", noise(np.random.default_rng(1), (1, 200_000)), 4 * RATE_HZ))
    assert (done.returncode, done.stdout) == (3, "") and "no signal" in done.stderr


def test_a_radio_is_stepped_across_a_range(program, radio):  # noqa: F811
    samples = samples_of(record(program, LTE, 0.04, prb=6, cell_id=42, snr_db=30, paths=two_paths()), 1)
    (samples[0] * 300 / samples.std()).tofile(program.folder / "air.cf32")
    device = f"driver=fadetest,log={program.folder}/radio.log,air={program.folder}/air.cf32,air_hz=806.3e6"
    done = program.ok("scan", "--radio", device, "--band", "805M:808M", "--rate", RATE_HZ, "--duration", "30ms")
    found, = parse_lines(done.stdout)
    assert (found["cell_id"], found["carrier_hz"]) == (42, 806.3e6) and "--carrier 806.3M" in found["watch"]
    assert (program.folder / "radio.log").read_text().count("carrier0=") == 6


def test_a_wrong_band_is_named(program):
    done = program.call("scan", "--radio", "fadetest", "--band", "wifi24")
    assert done.returncode == 2 and "did you mean 'wifi2'" in done.stderr
    assert "b20" in program.ok("scan", "--list").stdout
