"""Several transmitters at once, and the signals that real air and real radios bring."""
import re

import numpy as np
import pytest

from driver import events, results
from scenes import (LTE, RATE_HZ, analyze, no_signal, noise, record, samples_of, summary, two_path_rms_s, two_paths,
                    warnings)


def cell(program, seconds=0.1, channels=1, **source):
    source = {"prb": 6, "snr_db": 30, "paths": two_paths(), "channels": channels, **source}
    return samples_of(record(program, LTE, seconds, **source), channels)


def shifted(samples, offset_hz, rate_hz=RATE_HZ):
    return samples * np.exp(2j * np.pi * offset_hz / rate_hz * np.arange(samples.shape[1]))


def widened(samples, factor):
    spectrum, half = np.fft.fft(samples), samples.shape[1] // 2
    padding = np.zeros((len(samples), samples.shape[1] * (factor - 1)))
    return np.fft.ifft(np.c_[spectrum[:, :half], padding, spectrum[:, half:]]) * factor


def two_cells(program):
    first = cell(program, 0.2, cell_id=77, prb=15)
    second = cell(program, 0.2, cell_id=301, prb=15, paths=two_paths(1e-6), seed=2)
    return program.write_sigmf("both", first + 0.7 * np.roll(second, 9000, axis=1), 2 * RATE_HZ)


def test_each_cell_has_its_own_figures(program):
    lines = analyze(program, two_cells(program), {**LTE, "cells": 2}, "--summary")
    spreads_s = {line["transmitter"]: line["rms_delay_spread_s"] for line in lines}
    # Each is noise to the other, at 3 dB either way.
    assert spreads_s == pytest.approx({"cell 77": two_path_rms_s(), "cell 301": two_path_rms_s(1e-6)}, rel=0.1)


@pytest.mark.parametrize("seed", range(2, 10))
def test_a_cell_well_under_another_is_found_at_the_first_searches(program, seed):
    first = cell(program, 0.12, cell_id=77, prb=15, seed=seed + 10)
    second = cell(program, 0.12, cell_id=301, prb=15, paths=two_paths(1e-6), seed=seed)
    recording = program.write_sigmf("both", first + 0.58 * np.roll(second, 9000, axis=1), 2 * RATE_HZ)
    lines = analyze(program, recording, {**LTE, "cells": 2, "prb": 15, "ports": 1}, "--summary", estimators=["ls"])
    assert {line["transmitter"] for line in lines} == {"cell 77", "cell 301"}


def test_threads_change_no_line_of_several_streams(program):
    recording = two_cells(program)
    runs = [analyze(program, recording, {**LTE, "cells": 3}, estimators=("ls", "map"), threads=n)[1:] for n in (1, 4)]
    assert sorted(map(str, runs[0])) == sorted(map(str, runs[1]))
    assert {lock["transmitter"] for lock in events(runs[0], "lock")} == {"cell 77", "cell 301"}


def test_a_summary_tells_two_carriers_apart(program):
    samples = cell(program, 0.1)
    captures = [{"core:sample_start": 0, "core:frequency": 806e6},
                {"core:sample_start": 96000, "core:frequency": 1815e6}]
    lines = analyze(program, program.write_sigmf("retuned", samples, RATE_HZ, captures=captures), LTE, "--summary")
    assert [(line["transmitter"], line["carrier_hz"]) for line in lines] == [("cell 1", 806e6), ("cell 1", 1815e6)]


def test_a_cell_that_returns_keeps_its_one_summary(program):
    first, second = cell(program, 0.15), cell(program, 0.15, cell_id=200, seed=2)
    recording = program.write_sigmf("turns", np.c_[first, second, first], RATE_HZ)
    assert [line["cell_id"] for line in analyze(program, recording, LTE, "--summary")] == [1, 200]
    ghosts = [line for line in results(analyze(program, recording, LTE), "sparse")
              if line["cell_id"] == 1 and 0.1505 < line["time_s"] < 0.2995]
    assert len(ghosts) <= 1


@pytest.mark.parametrize("swapped", [False, True])
def test_a_cell_aside_from_the_centre(program, swapped):
    samples = shifted(widened(cell(program, 0.05), 4), 2.003e6, 4 * RATE_HZ)
    recording = program.write_sigmf("aside", 1j * samples.conj() if swapped else samples, 4 * RATE_HZ)
    line = summary(program, recording, {**LTE, "offset_hz": 2e6, "swap_iq": swapped})["sparse"]
    assert line["carrier_hz"] == 1.802e9 and line["cfo_hz"] == pytest.approx(3000, abs=30)
    assert line["rms_delay_spread_s"] == pytest.approx(two_path_rms_s(), rel=0.03)


@pytest.mark.parametrize("offset_hz", [-870e3, 310e3])
def test_the_whole_range_of_offsets_is_searched(program, offset_hz):
    samples = shifted(widened(cell(program, 0.03), 2), offset_hz, 2 * RATE_HZ)
    line = summary(program, program.write_sigmf("far", samples, 2 * RATE_HZ), {**LTE, "max_cfo_hz": 1e6})["sparse"]
    assert line["cfo_hz"] == pytest.approx(offset_hz, abs=30)


def test_a_range_past_the_capture_is_not_claimed(program):
    recording = program.write_sigmf("noise", np.random.default_rng(1).normal(size=(1, 42000)), RATE_HZ)
    assert "within 495 kHz" in no_signal(program, recording, {**LTE, "max_cfo_hz": 1e6})


def test_the_mistake_that_prevents_a_lock_is_named(program):
    samples = cell(program, 0.06)
    assert "swap_iq to true" in no_signal(program, program.write_sigmf("mirror", samples.conj(), RATE_HZ), LTE)
    assert "--rate 1.92M" in no_signal(program, program.write_sigmf("rate", samples, 2.048e6), LTE)
    values = samples[0].view(np.float32)
    np.round(values * 12 / values.std()).astype(np.int8).tofile(program.folder / "signed.bin")
    done = program.call("analyze", "signed.bin", "--format", "cu8", "--rate", RATE_HZ, "--summary")
    assert done.returncode == 0 or "--format ci8" in done.stderr


@pytest.mark.parametrize("over_db, deviation_hz", [(0, 0), (15, 0), (0, 2500)])
def test_a_narrow_carrier_hides_no_cell(program, over_db, deviation_hz):
    samples = cell(program, 0.06, prb=25)
    time_s = np.arange(samples.shape[1]) / (4 * RATE_HZ)
    carrier = np.exp(2j * np.pi * 217_300 * time_s + 1j * deviation_hz / 700 * np.sin(2 * np.pi * 700 * time_s))
    recording = program.write_sigmf("tone", samples + samples.std() * 10 ** (over_db / 20) * carrier, 4 * RATE_HZ)
    lines = analyze(program, recording, LTE)
    assert warnings(lines) == ["narrow_carrier"]
    assert results(lines, "sparse")[-1]["rms_delay_spread_s"] == pytest.approx(two_path_rms_s(), rel=0.05)


def test_a_chosen_cell_is_found_under_a_neighbour_with_the_same_pilots(program):
    late = [{"delay_s": 3e-6}, {"delay_s": 3.9e-6, "power_db": -6}]
    samples = cell(program, cell_id=77, prb=15) + 0.7 * cell(program, cell_id=83, prb=15, paths=late, seed=2)
    recording = program.write_sigmf("under", samples, 2 * RATE_HZ)
    assert summary(program, recording, {**LTE, "cell_id": 83})["sparse"]["cell_id"] == 83


def test_delay_0_is_a_weak_first_path_that_the_band_does_not_resolve(program):
    delays_s, powers_db = np.array([0, 0.7e-6, 1.7e-6]), np.array([-9, -11, 0])
    paths = [{"delay_s": d, "power_db": float(p), "doa_deg": a} for d, p, a in zip(delays_s, powers_db, (0, 30, -30))]
    line = summary(program, record(program, LTE, 0.1, prb=6, channels=2, snr_db=25, paths=paths), LTE)["sparse"]
    # A twentieth of the resolution; the second path would be 700 ns off.
    assert line["mean_delay_s"] == pytest.approx(np.average(delays_s, weights=10 ** (powers_db / 10)), abs=50e-9)


@pytest.mark.parametrize("waveform, estimator", [(LTE, "joint"), ({"type": "blind", "block_samples": 4096}, "music")])
@pytest.mark.parametrize("channels", [2, 4])
def test_a_receiver_that_slips_ends_the_bearings(program, waveform, estimator, channels):
    samples = cell(program, 0.12, channels, paths=[{"doa_deg": 20}])
    samples[1, 115_200:] = samples[1, 115_200 - 16384:-16384].copy()
    lines = analyze(program, program.write_sigmf("slip", samples, RATE_HZ), waveform, estimators=[estimator])
    assert "antenna_slip" in warnings(lines)
    found = results(lines, estimator)
    assert all(abs(line["doa_deg"] - 20) < 1 for line in found if line["time_s"] < 0.057)
    late = [line for line in found if line["time_s"] > 0.069]
    assert late and all(line["doa_deg"] is None and "antenna_slip" in line["flags"] for line in late)


def test_fading_is_no_slip(program):
    recording = record(program, LTE, 0.4, prb=6, ports=2, channels=4, profile="etu", doppler_hz=70, snr_db=5)
    assert not warnings(analyze(program, recording, LTE, estimators=["ls"]))


def test_rsrq_of_a_full_cell_is_a_twelfth(program):
    line = summary(program, record(program, LTE, 0.05, prb=25, snr_db=40), LTE)["sparse"]
    assert line["rsrq_db"] == pytest.approx(-10 * np.log10(12), abs=0.15)


def through_filter(program, name, rate_hz=4 * RATE_HZ, **source):
    samples = cell(program, 0.05, 2, prb=25, snr_db=40, **source)
    freqs = np.fft.fftfreq(samples.shape[1], 1 / (4 * RATE_HZ)) / 2.25e6
    response = np.array([[1], [0.5j]]) * (1 + 0.4 * np.exp(-2j * np.pi * np.array([[1.1], [1.6]]) * freqs))
    return program.write_sigmf(name, np.fft.ifft(np.fft.fft(samples) * response), rate_hz)


def test_a_through_calibration_divides_out_each_radio(program):
    cable = through_filter(program, "cable", paths=[{"doa_deg": 0}])
    assert summary(program, cable, LTE)["sparse"]["rms_delay_spread_s"] > 150e-9
    program.ok("calibrate", cable, "--through", "-o", "radios.cal")
    calibrated = ("--set", "array.calibration=radios.cal")
    room = summary(program, through_filter(program, "room", seed=2), LTE, *calibrated, estimators=("sparse", "joint"))
    assert room["sparse"]["rms_delay_spread_s"] == pytest.approx(two_path_rms_s(), rel=0.02)
    assert room["joint"]["doa_deg"] == pytest.approx(20, abs=0.5)
    other = program.call("analyze", cable, "--summary", "--carrier", "2G", *calibrated)
    assert re.search("holds for 7.68 MS/s at 1800 MHz.*2000 MHz; it is not applied", other.stderr)


def test_a_fading_channel_is_no_cable(program):
    recording = record(program, LTE, 0.2, prb=25, profile="eva", doppler_hz=70, snr_db=30)
    done = program.call("calibrate", recording, "--through", "-o", "radios.cal")
    assert done.returncode == 3 and "needs a cable" in done.stderr and not (program.folder / "radios.cal").exists()


def test_a_cell_that_ends_is_given_up_within_20_subframes(program):
    samples = np.c_[cell(program, 0.05), 1e-3 * noise(np.random.default_rng(1), (1, round(0.08 * RATE_HZ)))]
    unlock, = events(program.lines("analyze", program.write_sigmf("ends", samples, RATE_HZ)), "unlock")
    assert 0.05 < unlock["time_s"] < 0.072
