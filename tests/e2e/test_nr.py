"""NR synchronisation blocks through known channels, and from base stations."""
import ctypes
import json

import numpy as np
import pytest
from pytest import approx

from driver import BUILD, SOURCE, events
from scenes import analyze, no_signal, noise, record, samples_of

NR = {"type": "nr"}
REAL = SOURCE.parent / "shared/data/nr"
ECHO = 0.5  # of the second path's amplitude


def spread_s(delay_s):
    return delay_s * ECHO / (1 + ECHO ** 2)


def grid_of(cell_id, index, half_frames, max_blocks):
    """From the library, whose generator the unit tests compare with an independent one."""
    library, grid = ctypes.CDLL(str(BUILD / "core/libfadescope.so")), np.zeros((4, 240), np.complex64)
    payload = library.fade_nr_payload(half_frames // 2, half_frames % 2)
    library.fade_nr_grid((ctypes.c_uint32 * 4)(cell_id, index, max_blocks, payload), ctypes.c_void_p(grid.ctypes.data))
    return grid


class Air:
    """One antenna. Blocks are sums of tones, so any rate, clock and delay is exact."""

    def __init__(self, seconds, rate_hz=7.68e6, carrier_hz=3499.68e6, cfo_hz=0, clock_ppm=0):
        self.rate_hz, self.carrier_hz, self.cfo_hz, self.clock = rate_hz, carrier_hz, cfo_hz, 1 + clock_ppm / 1e6
        self.samples, self.rng = np.zeros(round(seconds * rate_hz), complex), np.random.default_rng(1)

    def send(self, cell_id, index=0, half_frames=(0,), spacing_hz=30e3, block_hz=None, delay_s=1e-6, level=1,
             boost=1, max_blocks=8, late_s=0):
        """A subcarrier has the power `level` ** 2 on the first path."""
        block_hz, symbol_s = block_hz or self.carrier_hz, 137 / 128 / spacing_hz
        tones_hz = (np.arange(240) - 120) * spacing_hz
        for count in half_frames:
            grid = grid_of(cell_id, index, 200 + count, max_blocks) * np.array([[boost], [1], [1], [1]])
            grid *= level * (spacing_hz / self.rate_hz) ** 0.5
            for row, symbol in zip(grid, 14 * (index // 2) + (2, 8)[index % 2] + np.arange(4)):
                body_s = (symbol + 1) * symbol_s - 1 / spacing_hz
                for gain, path_s in ((1, 0), (ECHO, delay_s)):
                    zero_s = count * 5e-3 + late_s + path_s + body_s
                    n = np.arange(*(int(np.ceil((zero_s + edge_s) / self.clock * self.rate_hz))
                                    for edge_s in (1 / spacing_hz - symbol_s, 1 / spacing_hz)))
                    turns = (block_hz - self.carrier_hz + self.cfo_hz) * n / self.rate_hz - block_hz * body_s
                    step = np.exp(2j * np.pi * spacing_hz * (n / self.rate_hz * self.clock - zero_s))
                    self.samples[n] += (gain * np.polyval(row[::-1], step) * step ** (tones_hz[0] / spacing_hz)
                                        * np.exp(2j * np.pi * turns))
        return self

    def record(self, program, snr_db=25, says_hz=None):
        heard = self.samples + noise(self.rng, self.samples.shape) * 10 ** (-snr_db / 20)
        captures = [{"core:sample_start": 0}] if says_hz == "nothing" else None
        return program.write_sigmf("air", heard[None], self.rate_hz, says_hz or self.carrier_hz, captures)


def frames(program, recording, *options, **keys):
    return [line for line in analyze(program, recording, {**NR, **keys}, *options, array={}) if "estimator" in line]


@pytest.mark.parametrize("rate_hz, spacing_hz, carrier_hz, block_hz, cfo_hz", [
    (3.84e6, 15e3, 1842.05e6, 1842.05e6, -31e3), (10e6, 15e3, 1840e6, 1842.25e6, -95e3),
    (20e6, 30e3, 3505e6, 3499.68e6, 7.4e3), (25e6, 30e3, 2590e6, 2597.05e6, 62e3)])
def test_one_block_in_a_millisecond_at_any_rate(program, rate_hz, spacing_hz, carrier_hz, block_hz, cfo_hz):
    air = Air(1e-3, rate_hz, carrier_hz, cfo_hz).send(1007, 1, spacing_hz=spacing_hz, block_hz=block_hz)
    found, = frames(program, air.record(program))
    assert (found["cell_id"], found["ssb_index"], found["sfn"]) == (1007, 1, 100)
    # One block gives the offset to 8 Hz at 25 dB and 30 kHz.
    assert found["cfo_hz"] == approx(cfo_hz, abs=40)
    assert found["ssb_offset_hz"] == approx(block_hz - carrier_hz + cfo_hz, abs=40)
    assert found["carrier_hz"] == block_hz
    assert found["rms_delay_spread_s"] == approx(spread_s(1e-6), rel=0.02)


@pytest.mark.parametrize("says_hz", ["nothing", 3500.1e6])
def test_an_unknown_or_wrong_carrier_costs_only_the_carrier_offset(program, says_hz):
    air = Air(1e-3, 15.36e6, 3502e6, 5e3).send(17, block_hz=3499.68e6)
    found, = frames(program, air.record(program, says_hz=says_hz))
    assert found["cfo_hz"] is None
    assert found["ssb_offset_hz"] == approx(-2.32e6 + 5e3, abs=200)
    assert found["rms_delay_spread_s"] == approx(spread_s(1e-6), rel=0.02)


def test_each_beam_keeps_its_own_profile_under_a_drifting_clock(program):
    air, delays_s = Air(0.21, cfo_hz=-70e3, clock_ppm=20), {(5, 0): 0.4e-6, (5, 7): 1.8e-6, (900, 2): 1e-6}
    for (cell_id, index), delay_s in delays_s.items():
        air.send(cell_id, index, range(0, 40, 4), delay_s=delay_s, late_s=4.9e-3)
    recording = air.record(program, 15)
    lines = analyze(program, recording, NR, array={})
    assert len(events(lines, "lock")) == 3
    assert lines[-1]["clock_ppm"] == approx(20, abs=0.5)
    found = {(line["cell_id"], line["ssb_index"]): line for line in frames(program, recording, "--summary")}
    assert found.keys() == delays_s.keys()
    for name, line in found.items():
        assert line["frames"] == 10
        assert line["rms_delay_spread_s"] == approx(spread_s(delays_s[name]), rel=0.02)
    assert {line["transmitter"] for line in frames(program, recording, cell_id=5, ssb_index=7)} == {"cell 5 beam 7"}
    assert "heard only cell 5 beam 0" in no_signal(program, recording, {**NR, "cell_id": 6})


@pytest.mark.parametrize("half_frames", [range(8), range(3, 100, 32)], ids=["5ms", "160ms"])
def test_any_period_and_either_half_frame_of_a_band_with_four_blocks(program, half_frames):
    air = Air(half_frames[-1] * 5e-3 + 2e-3, 3.84e6, 1842.05e6, clock_ppm=-10)
    found = frames(program, air.send(300, 3, half_frames, 15e3, max_blocks=4).record(program))
    assert [(line["ssb_index"], line["sfn"]) for line in found] == [(3, 100 + count // 2) for count in half_frames]
    assert found[-1]["rms_delay_spread_s"] == approx(spread_s(1e-6), rel=0.02)


@pytest.mark.parametrize("seed, profile, snr_db, doppler_hz, low_s, high_s", [
    (1, "eva", 3, 500, 320e-9, 395e-9), (4, "epa", 20, 70, 0, 80e-9)])
def test_a_channel_that_fades_anew_in_each_burst_is_not_blurred(program, seed, profile, snr_db, doppler_hz, low_s,
                                                                high_s):
    """A hundred bursts give EVA's 357 ns to 4%. EPA's 43 ns is a sixth of the block's resolution."""
    recording = record(program, NR, 2, sample_rate_hz=3.84e6, carrier_hz=1800.05e6, clock_ppm=15, profile=profile,
                       snr_db=snr_db, doppler_hz=doppler_hz, seed=seed, channels=1, sample_type="ci16")
    found, = frames(program, recording, "--summary")
    assert low_s <= found["rms_delay_spread_s"] <= high_s


def test_the_blocks_offset_counts_from_the_captures_centre(program):
    found, = frames(program, Air(1e-3, 15.36e6, 3502e6).send(17, block_hz=3499.68e6).record(program), offset_hz=-2e6)
    assert (found["ssb_offset_hz"], found["cfo_hz"]) == approx((-2.32e6, 0), abs=40)


def test_a_weak_beam_is_found_on_a_known_frequency(program):
    air = Air(0.1).send(40, 0, range(0, 20, 4), level=10).send(41, 2, range(0, 20, 4), level=10 ** (-3 / 20))
    found = {line["cell_id"]: line for line in frames(program, air.record(program, 0), "--summary")}
    assert found[41]["frames"] >= 4
    assert found[41]["snr_db"] == approx(-3 + 10 * np.log10(1 + ECHO ** 2), abs=1)


def test_a_stronger_pss_is_not_taken_for_the_channel(program):
    found, = frames(program, Air(1e-3).send(40, boost=2 ** 0.5).record(program, 30))
    assert found["snr_db"] == approx(30 + 10 * np.log10(1 + ECHO ** 2), abs=1)
    assert found["rms_delay_spread_s"] == approx(spread_s(1e-6), rel=0.01)


def test_another_cell_with_the_same_pss_adds_no_path(program):
    air = Air(0.1).send(30, 0, range(0, 20, 4), delay_s=0.4e-6)
    air.send(33, 0, range(0, 20, 4), delay_s=0.4e-6, level=0.7, late_s=1.2e-6)
    found = {line["cell_id"]: line for line in frames(program, air.record(program), "--summary")}
    assert found.keys() == {30, 33}
    assert found[30]["rms_delay_spread_s"] == approx(spread_s(0.4e-6), rel=0.1)


def test_one_cell_on_two_frequencies_is_two_streams(program):
    air = Air(1e-3, 30.72e6, 3505e6).send(8, block_hz=3499.68e6).send(8, block_hz=3511.2e6, delay_s=0.5e-6)
    found = frames(program, air.record(program))
    assert len({line["transmitter"] for line in found}) == 2
    assert {line["carrier_hz"]: line["rms_delay_spread_s"] for line in found} == {
        3499.68e6: approx(spread_s(1e-6), rel=0.02), 3511.2e6: approx(spread_s(0.5e-6), rel=0.02)}


@pytest.mark.parametrize("lost", [4, 1000])
def test_samples_lost_without_notice_do_not_widen_the_profile(program, lost):
    air = Air(0.14).send(77, 0, range(0, 28, 4))
    air.samples = np.delete(air.samples, np.arange(lost) + 500_000)
    found, = frames(program, air.record(program), "--summary")
    assert found["frames"] >= 6
    assert found["rms_delay_spread_s"] == approx(spread_s(1e-6), rel=0.02)


def test_a_block_counts_only_if_its_crc_passes(program):
    air = Air(1e-3).send(40)
    for symbol in (3, 5):
        air.samples[274 * symbol:274 * (symbol + 1)] = noise(air.rng, 274)
    assert "NR synchronisation block" in no_signal(program, air.record(program), NR)


def test_too_low_a_rate_is_refused(program):
    done = program.call("analyze", Air(1e-3, 2.4e6).record(program), "--set", "waveform.type=nr")
    assert done.returncode not in (0, 3) and "3.6" in done.stderr


@pytest.mark.skipif(not REAL.is_dir(), reason="the recordings in ../shared/data/nr are absent")
@pytest.mark.parametrize("name", ["n3_lab", "no_centre"])
def test_a_base_station_is_read_shifted_and_in_noise(program, name):
    cell, = json.loads((REAL / "truth.json").read_text())[name]
    clean = samples_of(REAL / f"{name}.sigmf-meta", 1)
    heard = clean * np.exp(2j * np.pi * 1.2345e6 / 15.36e6 * np.arange(clean.shape[1]))
    heard += noise(np.random.default_rng(2), clean.shape) * 10 ** (-17 / 20)
    found, = frames(program, program.write_sigmf("air", heard, 15.36e6))
    assert (found["cell_id"], found["sfn"]) == (cell["pci"], cell["blocks"][0]["sfn"])
    assert found["ssb_offset_hz"] == approx(cell["ssb_offset_hz"] + 1.2345e6, abs=500)
