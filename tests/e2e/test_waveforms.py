"""Each waveform is found blindly, and gives the simulated channel's figures."""
import itertools

import numpy as np
import pytest
from pytest import approx

from driver import events, results
from scenes import (LTE, OFDM, RATE_HZ, analyze, no_signal, noise, record, summary, two_path_rms_s, two_paths)


def m_sequence():
    state, chips = [1] * 7, []
    for _ in range(127):
        chips.append(1 - 2 * state[-1])
        state = [state[6] ^ state[5], *state[:-1]]
    return chips


DSSS = {"type": "dsss", "code": m_sequence()}
CELLS = list(itertools.product(["fdd", "tdd"], ["normal", "extended"], [1, 2, 4]))
# The first three capture only the middle of a wider cell.
CAPTURES = [(2.048e6, 25), (2.4e6, 50), (8e6, 50), (1.92e6, 6), (10e6, 50), (20e6, 100), (23.04e6, 75)]


@pytest.mark.parametrize("case", range(len(CELLS)), ids=lambda case: "-".join(map(str, CELLS[case])))
def test_lte_cell_is_found_at_the_limits(program, case):
    (duplex, prefix, ports), (rate_hz, prb) = CELLS[case], CAPTURES[case % len(CAPTURES)]
    cell = {"cell_id": 41 * case + 3, "prb": prb, "ports": ports, "duplex": duplex}
    cfo_hz, clock_ppm = (-1) ** case * 100e3, (-1) ** (case // 2) * 65
    recording = record(program, LTE, 0.05, **cell, prefix=prefix, sample_rate_hz=rate_hz, cfo_hz=cfo_hz,
                       clock_ppm=clock_ppm, snr_db=15, paths=two_paths(), start_sample=7919 * case)
    found = summary(program, recording, LTE)["sparse"]
    assert {key: found[key] for key in cell} == cell
    assert found["mib_crc_rate"] == 1
    assert found["cfo_hz"] == approx(cfo_hz, abs=20)
    assert found["clock_ppm"] == approx(clock_ppm, abs=2)
    assert found["rms_delay_spread_s"] == approx(two_path_rms_s(), rel=0.03)


def test_lte_is_followed_below_the_noise(program):
    recording = record(program, LTE, 0.1, prb=25, ports=2, snr_db=-2, cfo_hz=21e3, clock_ppm=20, paths=two_paths())
    found = summary(program, recording, LTE)["sparse"]
    assert found["snr_db"] == approx(-2, abs=0.5)
    assert found["rms_delay_spread_s"] == approx(two_path_rms_s(), rel=0.05)


@pytest.mark.parametrize("profile, doppler_hz, rms_s", [("eva", 70, 357e-9), ("etu", 300, 991e-9)])
def test_fading_keeps_one_lock(program, profile, doppler_hz, rms_s):
    recording = record(program, LTE, 0.5, prb=15, channels=2, snr_db=20, profile=profile, doppler_hz=doppler_hz,
                       cfo_hz=-40e3, clock_ppm=30)
    lines = analyze(program, recording, LTE, metrics={"window_frames": 500})
    assert len(events(lines, "lock")) == 1
    found = results(lines, "sparse")[-1]
    # At 70 Hz each tap fades about 70 times on the two antennas, so its power is known to 12%.
    assert found["rms_delay_spread_s"] == approx(rms_s, rel=0.12)
    assert found["doppler_spread_hz"] == approx(doppler_hz / 2 ** 0.5, rel=0.12)


def test_strongest_cell_is_taken_and_the_other_listed(program):
    recording = record(program, LTE, 0.05, prb=15, cell_id=1, snr_db=20, paths=[{}],
                       interferers=[{"cell_id": 101, "sir_db": -3, "delay_s": 1.3e-3}])
    lock, = events(analyze(program, recording, LTE), "lock")
    assert lock["cell_id"] == 101
    assert lock["other_cells"] == [{"cell_id": 1, "power_db": approx(-3, abs=1.5)}]
    assert summary(program, recording, {**LTE, "cell_id": 1})["sparse"]["cell_id"] == 1
    assert "LTE cell 5" in no_signal(program, recording, {**LTE, "cell_id": 5})


def test_a_weak_first_path_is_delay_zero(program):
    recording = record(program, LTE, 0.05, prb=25, snr_db=30, paths=[{"power_db": -20}, {"delay_s": 3e-6}])
    found = summary(program, recording, LTE)["sparse"]
    assert found["min_delay_s"] == approx(0, abs=50e-9)
    assert found["rms_delay_spread_s"] == approx(3e-6 * 0.1 / 1.01, rel=0.03)


@pytest.mark.parametrize("waveform, rate_hz, delay_s", [
    ({**OFDM, "antennas": 4}, RATE_HZ, 2.8e-6),
    ({**OFDM, "symbols": 1}, RATE_HZ, 2.8e-6),
    ({**OFDM, "fft_size": 100, "cp_length": 13, "subcarriers": 61, "symbols": 5}, 1e6, 5.3e-6),
    ({**OFDM, "pilots": "block", "antennas": 2}, RATE_HZ, 2.8e-6),
    ({**OFDM, "pilots": "walsh", "antennas": 4}, RATE_HZ, 2.8e-6),
    ({**OFDM, "pilots": "teds"}, 86400, 25e-6),
    ({**OFDM, "pilots": "lte-uplink"}, 7.68e6, 2.5e-6),
    ({**OFDM, "pilots": "lte-uplink", "prefix": "extended", "prb": 12, "first_prb": 10}, 7.68e6, 2.5e-6),
    (DSSS, 1e6, 5.3e-6),
    ({**DSSS, "sets": 4, "data_periods": 3}, 1e6, 5.3e-6),
])
def test_pattern_is_found_blindly(program, waveform, rate_hz, delay_s):
    cfo_hz = 0.0113 * rate_hz
    recording = record(program, waveform, 2e5 / rate_hz, sample_rate_hz=rate_hz, cfo_hz=cfo_hz, clock_ppm=40,
                       snr_db=15, channels=2, paths=two_paths(delay_s), start_sample=4321)
    found = summary(program, recording, waveform)["sparse"]
    assert found["cfo_hz"] == approx(cfo_hz, abs=1e-5 * rate_hz)
    assert found["clock_ppm"] == approx(40, abs=3)
    assert found["rms_delay_spread_s"] == approx(two_path_rms_s(delay_s), rel=0.04)


@pytest.mark.parametrize("start", range(0, 256, 37))
def test_padded_code_gives_the_right_carrier_wherever_it_starts(program, start):
    waveform = {**DSSS, "period_chips": 256, "window_chips": 32, "sets": 8}
    recording = record(program, waveform, 0.02, sample_rate_hz=1e6, cfo_hz=11300, snr_db=15, paths=two_paths(5.3e-6),
                       start_sample=start)
    assert summary(program, recording, waveform)["sparse"]["cfo_hz"] == approx(11300, abs=20)


def test_rake_decodes_after_blind_sync(program):
    waveform = {**DSSS, "data_periods": 24, "payload": "uncoded"}
    recording = record(program, waveform, 0.2, sample_rate_hz=1e6, cfo_hz=-7700, clock_ppm=-25, snr_db=0,
                       paths=two_paths(5.3e-6), start_sample=999)
    found = summary(program, recording, waveform, detectors=[{"plugin": "rake", "channel": "sparse"}])["rake"]
    # Despreading gains 21 dB, where QPSK makes no errors.
    assert found["raw_bits"] > 1000 and found["raw_ber"] == 0


def test_a_long_blind_block_is_the_windowed_transform_wherever_the_input_is_cut(program):
    length, size = 200_001, 256
    x = np.random.default_rng(1).standard_normal((2, 4 * length + 2000)).astype(np.float32).view(np.complex64) / 8
    settings = {"waveform": {"type": "blind", "block_samples": length, "sync": "none"},
                "array": {"geometry": "ula", "spacing_m": 0.08}}
    program.ok("analyze", program.write_sigmf("noise", x, 1e6), "-c", program.config(settings),
               "--dump", "dump", "--with-frames")
    edge = np.minimum(np.arange(size), size - np.arange(size)) / size
    window = np.sin(2 * np.pi * np.minimum(edge, 0.25)) ** 2
    blocks = x[:, :2 * length].reshape(2, 2, length)[..., :length // size * size].reshape(2, 2, -1, size)
    wanted = np.fft.fftshift(np.fft.fft(blocks * window / np.linalg.norm(window)), -1).swapaxes(0, 1)
    # Single precision, on values of about 0.2.
    assert abs(np.load(program.folder / "dump/frames.received.npy") - wanted).max() < 1e-6


def test_blind_blocks_give_a_bearing_and_no_delays(program):
    waveform = {"type": "blind", "block_samples": 8192}
    recording = record(program, waveform, 0.05, channels=4, snr_db=10, paths=[{"doa_deg": -35}])
    found = summary(program, recording, waveform, estimators=["music"])["music"]
    assert found["frames"] == 0.05 * RATE_HZ // 8192
    assert found["doa_deg"] == approx(-35, abs=0.5)
    assert found["rms_delay_spread_s"] is None and found["cfo_hz"] is None


WIFI_HZ = np.r_[-28:0, 1:29] * 312.5e3
GROUPED_HZ = np.r_[-28:-1:2, -1:28:2, 28] * 312.5e3


@pytest.mark.parametrize("freqs_hz, dtype, order, coherent", [
    (WIFI_HZ, "c8", "C", True), (WIFI_HZ[::-1], "c16", "F", True), (WIFI_HZ, "c8", "F", False),
    (GROUPED_HZ, "c16", "C", False)])
def test_csi_with_every_estimator(program, freqs_hz, dtype, order, coherent):
    rng, times_s = np.random.default_rng(1), np.arange(40)[:, None, None] * 0.01
    turns = np.arange(3)[:, None] * 0.083 * 1.8e9 / 299792458
    channel = sum(gain * np.exp(2j * np.pi * (doppler_hz * times_s - freqs_hz * delay_s +
                                              turns * np.sin(np.radians(doa))))
                  for gain, delay_s, doa, doppler_hz in [(1, 0, 25, 5), (10 ** -0.15, 200e-9, -40, -8)])
    channel = channel + 0.03 * noise(rng, channel.shape)
    if not coherent:
        channel *= np.exp(2j * np.pi * (rng.uniform(0, 1, times_s.shape) -
                                        freqs_hz * rng.uniform(0, 3e-7, times_s.shape)))
    np.save(program.folder / "csi.npy", np.asarray(channel, dtype, order=order))
    waveform = {"type": "csi", "carrier_hz": 1.8e9, "subcarrier_offsets_hz": freqs_hz.tolist(), "coherent": coherent,
                "snapshot_interval_s": 0.01, "snapshots_per_frame": 10}
    found = summary(program, "csi.npy", waveform, estimators=["ls", "average", "map", "sparse", "joint", "music"])
    for name in ("ls", "average", "map", "sparse", "joint"):
        assert found[name]["rms_delay_spread_s"] == approx(two_path_rms_s(200e-9), rel=0.05), name
    for name in ("joint", "music"):
        assert found[name]["doa_deg"] == approx(25, abs=0.5), name
    assert found["joint"]["doppler_hz"] == (approx(5, abs=0.2) if coherent else None)


@pytest.mark.parametrize("waveform, sought", [(LTE, "an LTE cell"), (OFDM, "OFDM"), (DSSS, "127 chips")])
def test_noise_gives_no_figures(program, waveform, sought):
    recording = program.write_sigmf("noise", noise(np.random.default_rng(1), (2, 100_000)), RATE_HZ)
    assert sought in no_signal(program, recording, waveform)


def test_hidden_pilots_rank_estimators_as_the_truth_does(program):
    waveform, names = {**OFDM, "sync": "none", "pilot_spacing": 2, "pilot_interval": 2}, ["ls", "average", "sparse"]
    paths = [{"doppler_hz": 30}, {"delay_s": 3.3e-6, "power_db": -3, "doppler_hz": -50},
             {"delay_s": 9.1e-6, "power_db": -6, "doppler_hz": 10}]
    recording = record(program, waveform, 0.2, snr_db=10, paths=paths)
    found = summary(program, recording, waveform, "--dump", "arrays", estimators=names, metrics={"hidden_pilots": 0.2})
    frames = found["ls"]["frames"]
    times_s = (np.arange(frames * 14).reshape(frames, 14, 1) * 288 + 160) / RATE_HZ
    freqs_hz = (np.arange(192) - 96) * RATE_HZ / 256
    truth = sum(10 ** (path.get("power_db", 0) / 20) *
                np.exp(2j * np.pi * (path["doppler_hz"] * times_s - freqs_hz * path.get("delay_s", 0)))
                for path in paths)
    nmse = {name: np.mean(abs(np.load(program.folder / f"arrays/{name}.channel.npy")[:, 0, 0] - truth) ** 2) /
            np.mean(abs(truth) ** 2) for name in names}
    assert sorted(names, key=nmse.get) == sorted(names, key=lambda name: found[name]["hidden_error_db"])
    # What is left of the best one's error is the hidden pilots' own noise, 0.1 in 1.1.
    assert found["sparse"]["hidden_error_db"] == approx(10 * np.log10((0.1 + nmse["sparse"]) / 1.1), abs=0.3)
