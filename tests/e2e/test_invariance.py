"""What must not change a result: threads, the instruction set, and how the stream is cut."""
import subprocess

import numpy as np
import pytest
import zmq
from pytest import approx

from driver import BUILD, is_sanitized, results
from links import info_message, samples_message, wait_event, wait_subscriber
from links import sockets_fixture  # noqa: F401
from scenes import LINE, LTE, OFDM, RATE_HZ, analyze, record, samples_of, two_path_rms_s, two_paths

ALL = ["ls", "sparse", "map", "average", "joint", "music"]


@pytest.fixture(name="cell")
def cell_fixture(program):
    return record(program, LTE, 0.08, prb=6, ports=2, channels=4, paths=two_paths(), snr_db=20, cfo_hz=3000,
                  clock_ppm=5, sample_type="ci16")


def test_threads_change_nothing(program, cell):
    runs = [analyze(program, cell, LTE, estimators=ALL, detectors=["mmse"], threads=count) for count in (1, 4)]
    for name in [*ALL, "mmse"]:
        assert results(runs[0], name) == results(runs[1], name) != []


@pytest.mark.parametrize("waveform, source", [
    (LTE, {"prb": 6, "ports": 2}), (LTE, {"prb": 15, "ports": 4}), (OFDM, {}), ({**OFDM, "pilots": "block"}, {}),
    ({**OFDM, "pilots": "walsh", "antennas": 2}, {}), ({**OFDM, "pilots": "lte-uplink"}, {"sample_rate_hz": 7.68e6}),
    ({"type": "dsss", "code": np.random.default_rng(1).choice([-1, 1], 127).tolist(), "data_periods": 3}, {})])
def test_leaving_out_the_symbols_that_nobody_reads_changes_nothing(program, waveform, source):
    recording = record(program, waveform, 0.05, channels=3, paths=two_paths(), snr_db=20, cfo_hz=300, **source)
    sparing = ["ls", "sparse", "average", "joint"]
    settings = {"array": {**LINE, "phase_offsets_deg": [0, 3, -2]}, "metrics": {"hidden_pilots": 0.1}}
    # music reads the whole grid.
    runs = [analyze(program, recording, waveform, estimators=sparing + more, **settings) for more in ([], ["music"])]
    for name in sparing:
        assert results(runs[0], name) == results(runs[1], name) != []


def test_the_portable_path_gives_the_same_channels(program, cell):
    runs = {}
    for level in ("portable", "best"):
        program.env = {**program.env, "FADESCOPE_SIMD": level.replace("best", "")}
        runs[level] = analyze(program, cell, LTE, "--summary", "--dump", level, estimators=ALL)
    for name in ALL[:-1]:
        portable, best = (np.load(program.folder / level / f"{name}.channel.npy") for level in runs)
        # Rounding alone, which a search's threshold may magnify: far below the estimates' error of 1e-3.
        assert np.mean(np.abs(portable - best) ** 2) < 1e-6 * np.mean(np.abs(best) ** 2)
    for portable, best in zip(*runs.values()):
        assert portable["rms_delay_spread_s"] == approx(best["rms_delay_spread_s"], rel=1e-3)
        assert portable["doa_deg"] == approx(best["doa_deg"], abs=0.01)


def stream_to_host(program, sockets, messages):
    sender, endpoint = sockets.bound(zmq.XPUB, sndhwm=0)
    host = program.start("run", "-c", program.config(
        {"input": {"connect": endpoint, "queue_bytes": 2e9}, "waveform": OFDM, "array": LINE, "estimators": ["ls"]}))
    wait_subscriber(sender)
    for message in messages:
        sender.send(message)
    wait_event(host, "end")
    host.stop()
    return host.lines()


def cut(samples, cuts, first=0, rate_hz=RATE_HZ):
    return [samples_message(part, index=first + int(start), n_channels=2, rate_hz=rate_hz, carrier_hz=1.8e9)
            for start, part in zip([0, *cuts], np.split(samples, cuts))]


@pytest.mark.parametrize("seed", range(3))
def test_how_the_stream_is_cut_changes_nothing(program, sockets, seed):
    recording = record(program, OFDM, 0.06, channels=2, paths=two_paths(), snr_db=20, cfo_hz=-900, start_sample=77)
    samples = samples_of(recording, 2).T
    cuts = np.unique([1, 2, *np.random.default_rng(seed).integers(3, len(samples), 8 * 5 ** seed)])
    live = results(stream_to_host(program, sockets, [
        *cut(samples, cuts), info_message({"ended": True}, index=len(samples), n_channels=2)]), "ls")
    whole = results(analyze(program, recording, OFDM, estimators=["ls"]), "ls")
    for line in live + whole:
        del line["source"]
    # A busy machine may make the host skip frames, but not the first.
    assert live[0] == whole[0] and (len(live) < len(whole) or live == whole)
    assert all(line["cfo_hz"] == whole[line["frame"]]["cfo_hz"] for line in live)


def test_a_change_of_rate_is_named_and_followed(program, sockets):
    messages, first = [], 0
    for rate_hz in (RATE_HZ, RATE_HZ / 2):
        recording = record(program, OFDM, 0.1, channels=2, paths=two_paths(4e-6), snr_db=30, sample_rate_hz=rate_hz)
        samples = samples_of(recording, 2).T
        messages += cut(samples, range(10_000, len(samples), 10_000), first, rate_hz)
        first += len(samples)
    lines = stream_to_host(program, sockets, [*messages, info_message({"ended": True}, index=first, n_channels=2)])
    at = [line.get("kind") for line in lines].index("format_change")
    for part in (lines[:at], lines[at:]):
        assert results(part, "ls")[-1]["rms_delay_spread_s"] == approx(two_path_rms_s(4e-6), rel=0.1)


@pytest.mark.skipif(is_sanitized(), reason="a sanitizer has its own allocator")
def test_the_frame_path_allocates_nothing(program):
    def allocations(seconds):
        recording = record(program, LTE, seconds, prb=6, channels=2, paths=two_paths(), snr_db=20)
        config = program.config({"array": LINE, "estimators": ["ls", "sparse", "average", "joint"],
                                 "detectors": ["mmse"]})
        done = subprocess.run([program.path, "analyze", recording, "-c", config, "--summary"], capture_output=True,
                              text=True, check=True,
                              env={**program.env, "LD_PRELOAD": str(BUILD / "tests/preload/count_malloc.so")})
        return int(done.stderr.split()[-1])
    # 800 more frames; a buffer may still grow once or twice.
    assert allocations(1) - allocations(0.2) < 10
