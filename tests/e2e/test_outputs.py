"""Outputs describe themselves, and lose nothing."""
import csv
import json
import signal
import subprocess

import numpy as np
import pytest

from driver import events, parse_lines, results, wait_for
from live import Stream, Terminal
from scenes import LTE, RATE_HZ, record, samples_of, two_paths

RELEASED_COLUMNS = 39


@pytest.fixture
def scene(program):
    return record(program, LTE, 0.06, prb=6, snr_db=30, paths=two_paths())


def rows_of(path, **dialect):
    with path.open(newline="", encoding="utf-8-sig") as text:
        return list(csv.reader(text, **dialect))


def test_a_result_says_what_when_and_where(program, scene):
    meta = json.loads(scene.read_text())
    meta["captures"][0]["core:datetime"] = "2024-05-01T12:00:59.99Z"
    meta["global"]["core:geolocation"] = {"type": "Point", "coordinates": [4.4, 51.2]}
    scene.write_text(json.dumps(meta))
    lines = program.lines("analyze", scene.name, "--tag", "roof", "--start", "20ms", "--duration", "30ms",
                          "--set", "metrics.threshold_db=20")
    assert lines[0]["event"] == "start" and lines[0]["version"] in program.ok("--version").stdout
    assert lines[0]["configuration"]["metrics"] == {"threshold_db": 20}
    found = results(lines, "sparse")
    assert len(found) == 30 and found[0]["time_s"] == pytest.approx(0.02, abs=1e-6)
    assert found[5]["utc"][:23] in ("2024-05-01T12:01:00.015", "2024-05-01T12:01:00.014")
    keys = ("source", "tag", "latitude_deg", "longitude_deg")
    assert [found[5][key] for key in keys] == [scene.name, "roof", 51.2, 4.4]
    assert not events(program.lines("analyze", scene, "--summary"), "start")


def test_one_line_for_each_interval(program, scene):
    found = results(program.lines("analyze", scene, "--set", "output.interval_s=20ms"), "sparse")
    assert [line["time_s"] for line in found] == pytest.approx([0.019, 0.039, 0.059], abs=1.1e-3)


def test_time_keeps_its_digits_on_an_index_from_1970(program, scene):
    start = int(1.7e9 * RATE_HZ)
    captures = [{"core:sample_start": 0, "core:global_index": start, "core:frequency": 1.8e9}]
    recording = program.write_sigmf("epoch", samples_of(scene, 1), RATE_HZ, captures=captures)
    times_s = [line["time_s"] for line in results(program.lines("analyze", recording, "--csv", "log.csv"), "sparse")]
    assert np.diff(times_s) == pytest.approx(1e-3, abs=1e-6)
    assert [float(row[4]) for row in rows_of(program.folder / "log.csv")[1:]] == times_s


def test_a_summary_is_a_table_on_a_terminal(program, scene):
    terminal = Terminal(program)
    try:
        terminal.start("analyze", scene, "--summary")
        terminal.wait(r"sparse on cell 1 at 1800 MHz, \d+ frames\n  RMS delay spread +9\d\d ns +95%: \d+ ns to")
    finally:
        terminal.close()


SAVED = {"crlf": lambda text: text.replace("\n", "\r\n"), "bom": lambda text: "\ufeff" + text,
         "no last newline": lambda text: text[:-1], "half a row": lambda text: text + '"sparse",,17,,0.0',
         "semicolons": lambda text: text.replace(",", ";"),
         "the release's": lambda text: "".join(",".join(row.split(",")[:RELEASED_COLUMNS]) + "\n"
                                               for row in text.splitlines())}


@pytest.mark.parametrize("how", SAVED)
def test_a_log_is_added_to_however_it_was_left(program, scene, how):
    log = program.folder / "log.csv"
    program.ok("analyze", scene, "--summary", "--csv", log)
    log.write_bytes(SAVED[how](log.read_text()).encode())
    program.ok("analyze", scene, "--summary", "--csv", log)
    header, first, second = rows_of(log, delimiter=";" if how == "semicolons" else ",")
    assert first == second and len(first) == len(header)
    assert log.read_bytes().count(b"\r\n") == (3 if how == "crlf" else 0)


def test_a_dump_has_frames_axes_and_the_true_channel(program):
    config = program.config({"capture": {"source": {"plugin": "sim", "snr_db": 60, "channels": 2,
                                                    "paths": two_paths()}},
                             "waveform": {"type": "ofdm", "pilots": "block", "sync": "none"}, "estimators": ["ls"]})
    command = ("analyze", "-c", config, "--duration", "10ms", "--summary", "--dump", "out", "--with-frames")
    assert "replacing" not in program.ok(*command).stderr
    got = {path.stem: np.load(path) for path in (program.folder / "out").glob("*.npy")}
    count = len(got["frames.time_s"])
    assert count > 1 and all(len(got[name]) == count for name in ("ls.channel", "ls.time_s", "frames.received"))
    assert got["frames.freqs_hz"].shape == got["frames.received"].shape[-1:]
    expected = got["frames.true_channel"][:, 0, :, 0] * got["frames.pilots"][:, :, 0]
    assert abs(got["frames.received"][:, :, 0] - expected).max() < 0.02 * abs(expected).max()
    assert "replacing the earlier dump" in program.ok(*command).stderr


def test_no_output_replaces_an_input(program, scene):
    (program.folder / "out").mkdir()
    pilots = program.folder / "out/frames.pilots.npy"
    np.save(pilots, np.exp(2j * np.pi * np.random.default_rng(1).random((1, 2, 48))))
    config = program.config({"waveform": {"type": "ofdm", "pilots": str(pilots), "fft_size": 64, "cp_length": 16,
                                          "sync": "none"}})
    data = scene.with_suffix(".sigmf-data")
    before = [path.read_bytes() for path in (pilots, config, data)]
    for command in (("analyze", scene, "-c", config, "--summary", "--dump", "out", "--with-frames"),
                    ("analyze", scene, "-c", config, "--csv", config),
                    ("calibrate", scene, "--through", "--force", "-o", data)):
        done = program.call(*command)
        assert done.returncode != 0 and "is an input" in done.stderr, command
    assert [path.read_bytes() for path in (pilots, config, data)] == before


def piped(program, scene, *options):
    """An analyze that has read the recording from a pipe, and waits for more."""
    command = [program.path, "analyze", "-", "--format", "cf32", "--rate", str(RATE_HZ), *options]
    host = subprocess.Popen(command, cwd=program.folder, stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                            stderr=subprocess.PIPE)
    host.stdin.write(scene.with_suffix(".sigmf-data").read_bytes() * 3)
    host.stdin.flush()
    return host


def test_a_kill_leaves_whole_arrays(program, scene):
    with piped(program, scene, "--summary", "--dump", "out") as host:
        path = program.folder / "out/sparse.channel.npy"
        wait_for(lambda: path.exists() and path.stat().st_size > 200_000, "some frames")
        host.kill()
    assert len(np.load(path)) >= 24


def test_an_interrupted_analyze_says_so(program, scene):
    with piped(program, scene, "--summary") as host:
        host.send_signal(signal.SIGINT)
        assert host.wait(30) == 1 and b"interrupted" in host.stderr.read()
        assert results(parse_lines(host.stdout.read()), "sparse")


def test_a_stalled_reader_stops_neither_the_log_nor_the_host(program):
    stream, log = Stream(program, ["ls", "sparse"]), program.folder / "log.csv"
    stream.capture()
    with subprocess.Popen([program.path, "run", "-c", stream.path, "--csv", log], env=program.env,
                          stdout=subprocess.PIPE, stderr=subprocess.PIPE) as host:
        # A pipe holds 64 KiB, which is some 30 lines.
        wait_for(lambda: log.exists() and log.read_text().count("\n") > 150, "rows in the log")
        host.terminate()
        assert host.wait(30) == 0 and b"lines of results were dropped" in host.stderr.read()
    assert len({len(row) for row in rows_of(log)}) == 1


def test_a_summary_keeps_a_plugin_that_was_swapped_out(program):
    stream, log = Stream(program, ["ls"]), program.folder / "log.csv"
    stream.capture()
    host = program.start("run", "-c", stream.path, "--summary", "--csv", log)
    watcher = program.start("run", "-c", program.config(stream.settings, "watcher.yaml"))
    wait_for(lambda: len(results(watcher.lines(), "ls")) > 60 and "locked" in host.err.read_text(), "some frames")
    stream.save(["sparse"])
    wait_for(lambda: "reloaded" in host.err.read_text(), "the reload")
    seen = len(watcher.lines())
    wait_for(lambda: len(watcher.lines()) > seen + 60, "more frames")
    assert host.stop() == 0
    assert [line["estimator"] for line in host.lines()] == ["ls", "sparse"]


def test_a_second_vary_is_refused(program):
    done = program.call("sweep", "-c", "any.yaml", "--vary", "snr_db=1,2", "--vary", "doppler_hz=1,2")
    assert done.returncode == 2 and "--vary once" in done.stderr


def test_a_secret_key_that_others_can_read_is_warned_of(program):
    program.ok("keygen", "desk")
    config = program.config({"input": {"secret_key_file": "desk.key", "server_key": "desk.pub"}})
    assert "chmod" not in program.ok("check", "-c", config).stderr
    (program.folder / "desk.key").chmod(0o644)
    assert "chmod 600" in program.ok("check", "-c", config).stderr
