"""`record`: what it writes, and what is left when things go wrong."""
import json
import os
import resource
import subprocess

import numpy as np
import pytest
import zmq

from driver import PROGRAM, events, results, wait_for
from links import (RATE, SIM, WAVEFORM, final_status, finish, hosted, info_message, linked, ramp, read_recording,
                   receive, receive_all, samples_message, starts, wait_event, wait_subscriber)
from links import sockets_fixture  # noqa: F401


def mocked(program, sockets):
    sender, endpoint = sockets.bound(zmq.XPUB)
    recorder = program.start("record", "got", "-c", program.config(hosted(endpoint)))
    wait_subscriber(sender)
    return sender, recorder


def record_troubles(program, sockets):
    sender, recorder = mocked(program, sockets)
    sender.send(info_message({"positions_m": [[0, 0], [0.1, 0]], "heading_deg": 30}, n_channels=2))
    for fields in [{"index": 1000, "time_ns": 1_700_000_000_250_000_000}, {"index": 1100}, {"index": 1230},
                   {"index": 1330, "tuning_id": 2, "carrier_hz": 2e9}, {"index": 40, "stream_id": 2}]:
        sender.send(samples_message(ramp(0, 100, 2), n_channels=2, **fields))
    sender.send(info_message({"ended": True}, n_channels=2, index=145, stream_id=2))
    return finish(recorder)


def test_gaps_retunes_and_restarts_are_marked_and_replayed(program, sockets):
    assert "500 samples, 0.005 s; 75 lost" in record_troubles(program, sockets)
    meta, got = read_recording(program.folder, "got")
    assert np.array_equal(got, np.tile(ramp(0, 100, 2), (5, 1)))
    assert starts(meta) == [(0, 1000), (200, 1230), (300, 1330), (400, 1470)]
    assert [capture["core:frequency"] for capture in meta["captures"]] == [1e9, 1e9, 2e9, 1e9]
    assert meta["captures"][0]["core:datetime"].startswith("2023-11-14T22:13:20.25")
    assert meta["captures"][0]["spatial:element_geometry"] == [{"point": [0, 0, 0]}, {"point": [0, -0.1, 0]}]
    replay = [json.loads(line) for line in program.call("analyze", "got", "-c", "config.yaml").stdout.splitlines()]
    assert [gap["lost_samples"] for gap in events(replay, "gap")] == [30, 0, 40]


def test_the_sigmf_schema_accepts_it(program, sockets):
    jsonschema = pytest.importorskip("jsonschema")
    if "SIGMF_SCHEMA" not in os.environ:
        pytest.skip("set SIGMF_SCHEMA to a copy of SigMF's sigmf-schema.json")
    record_troubles(program, sockets)
    with open(os.environ["SIGMF_SCHEMA"], encoding="utf-8") as schema:
        jsonschema.validate(read_recording(program.folder, "got")[0], json.load(schema))


@pytest.mark.parametrize("thin", [{}, {"sample_type": "ci16"}])
def test_a_replay_gives_the_live_results(program, thin):
    config = program.config(linked({**SIM, "duration_s": 0.4, "level_db": -20, "cfo_hz": 300}, thin))
    capture, host = program.start("capture", "-c", config), program.start("run", "-c", config)
    wait_event(host, "end")
    final_status(host)
    finish(capture)
    program.start("capture", "-c", config)
    program.ok("record", "far", "-c", config, "--remote")
    program.ok("record", "near", "-c", config)
    assert np.array_equal(read_recording(program.folder, "far")[1], read_recording(program.folder, "near")[1])

    def figures(lines):
        # A busy host may skip frames, which moves the windowed figures but not a frame's own.
        return {line["frame"]: (line["time_s"], line["cfo_hz"], line["paths"]) for line in results(lines, "ls")}
    live, replayed = figures(host.lines()), figures(program.lines("analyze", "far.sigmf-meta", "-c", config))
    assert live and live == {frame: replayed[frame] for frame in live}


def test_a_decimated_source_is_recorded_as_it_is_sent(program, sockets):
    settings = linked({**SIM, "duration_s": 0.1}, {"decimate": 5})
    config = program.config(settings)
    program.start("capture", "-c", config)
    sent = np.concatenate([values for _, values in receive_all(sockets.subscriber(settings["input"]["connect"]))])
    program.ok("record", "got", "-c", config)
    meta, got = read_recording(program.folder, "got")
    assert meta["global"]["core:sample_rate"] == RATE / 5 and np.array_equal(got, sent)


def test_it_is_readable_after_kill_9(program, sockets):
    settings = linked()
    config, data = program.config(settings), program.folder / "got.sigmf-data"
    program.start("capture", "-c", config)
    receive(sockets.subscriber(settings["input"]["connect"]))
    recorder = program.start("record", "got", "-c", config, "--remote")
    wait_for(lambda: data.exists() and data.stat().st_size > 8 * 0.3 * RATE, "some samples")
    recorder.popen.kill()
    recorder.popen.wait()
    assert results(program.lines("analyze", "got.sigmf-meta", "-c", config), "ls")


def test_a_full_disk_is_reported_and_what_fitted_is_kept(program):
    (program.folder / "small").mkdir()
    private = ["unshare", "-r", "-m", "sh", "-c"]
    mount = "mount -t tmpfs -o size=600k none small"
    if subprocess.run(["env", *private, mount], cwd=program.folder, capture_output=True, check=False).returncode:
        pytest.skip("this machine does not allow a private tmpfs")
    script = f'{mount} && "$0" record small/got -c config.yaml --seconds 100; status=$?; cp small/* .; exit $status'
    config = program.config(linked())
    done = subprocess.run([*private, script, PROGRAM], cwd=program.folder, capture_output=True, text=True, check=False)
    assert done.returncode == 1 and ("full" in done.stderr or "No space" in done.stderr)
    assert results(program.lines("analyze", "got.sigmf-meta", "-c", config), "ls")


def test_a_file_size_limit_is_reported(program):
    done = program.call("record", "got", "-c", program.config(linked()), "--seconds", 100,
                        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (600_000, 600_000)))
    assert done.returncode == 1 and "got.sigmf-data" in done.stderr
    assert len(read_recording(program.folder, "got")[1]) > 0


@pytest.mark.parametrize("name", ["got", "got.sigmf-meta", "got.sigmf-data"])
def test_it_overwrites_nothing_unasked_and_says_so_at_once(program, name):
    config, data = program.config(linked()), program.folder / "got.sigmf-data"
    data.write_text("precious")
    done = program.call("record", name, "-c", config, "--remote")
    assert done.returncode == 2 and "--force" in done.stderr and data.read_text() == "precious"
    program.ok("record", name, "-c", config, "--force", "--seconds", 0.01)
    assert len(read_recording(program.folder, "got")[1]) == 1000


def test_a_change_of_rate_ends_the_recording_as_a_failure(program, sockets):
    sender, recorder = mocked(program, sockets)
    for message in info_message({}), samples_message(ramp(0, 9)), samples_message(ramp(0, 9), index=9, rate_hz=2e5):
        sender.send(message)
    assert recorder.popen.wait(30) == 1 and "sample rate" in recorder.err.read_text()
    assert len(read_recording(program.folder, "got")[1]) == 9


def test_an_endless_simulation_needs_seconds(program):
    done = program.call("record", "got", "-c", program.config(linked()))
    assert done.returncode == 2 and "--seconds" in done.stderr and not list(program.folder.glob("got*"))


def test_a_recorded_sounding_signal_measures_a_channel(program):
    config = program.config({"capture": {"source": {"plugin": "sim", "sample_rate_hz": 1e6, "sample_type": "ci16"}},
                             "waveform": WAVEFORM, "estimators": [{"plugin": "sparse"}]})
    program.ok("record", "sounding", "-c", config, "--seconds", 0.1)
    meta, sent = read_recording(program.folder, "sounding")
    assert meta["global"]["core:datatype"] == "ci16_le" and sent.shape == (100_000, 1)
    assert 3000 < np.abs(sent.view(np.float32)).max() < 32767

    # Two equal paths 4 us apart have an RMS delay spread of 2 us.
    rng, air = np.random.default_rng(1), np.convolve(sent[333:, 0], [1, 0, 0, 0, 1j])
    air = air * np.exp(2j * np.pi * 2e-3 * np.arange(len(air))) + rng.normal(0, 100, (len(air), 2)) @ [1, 1j]
    summary, = program.lines("analyze", program.write_sigmf("air", air[None], 1e6), "-c", config, "--summary")
    assert summary["rms_delay_spread_s"] == pytest.approx(2e-6, rel=0.02)


@pytest.mark.parametrize("path, name", [("a", "a"), ("a.sigmf-data", "link"), ("-", "a.sigmf-meta"), ("b", "a"),
                                        ("b", "b")])
def test_no_output_replaces_an_input(program, path, name):
    """By any name: a link, standard input, or the dataset of other metadata."""
    meta = program.write_sigmf("a", ramp(0, 100).T, RATE)
    data, described = meta.with_suffix(".sigmf-data"), json.loads(meta.read_text())
    described["global"]["core:dataset"] = data.name
    (program.folder / "b.sigmf-meta").write_text(json.dumps(described))
    os.link(data, program.folder / "link.sigmf-data")
    config = program.config({"capture": {"source": {"plugin": "file", "path": path, "format": "cf32",
                                                    "sample_rate_hz": RATE}, "sample_type": "ci8"}})
    before = {file: file.read_bytes() for file in program.folder.iterdir()}
    with data.open("rb") as redirected:
        done = program.call("record", name, "--force", "-c", config, stdin=redirected)
    assert done.returncode == 2 and "no output may replace" in done.stderr
    assert before == {file: file.read_bytes() for file in program.folder.iterdir()}


def test_the_configured_array_is_stored_in_channel_order(program):
    array = {"spacing_m": 0.1, "channel_map": [2, 0, 1], "phase_offsets_deg": [0, 10, 20]}
    source = {"plugin": "file", "path": program.write_sigmf("a", ramp(0, 100, 3).T, RATE).name}
    program.ok("record", "got", "-c", program.config({"capture": {"source": source}, "array": array}))
    meta = read_recording(program.folder, "got")[0]
    assert [element["point"][1] for element in meta["captures"][0]["spatial:element_geometry"]] == [-0.1, -0.2, 0]
    assert meta["global"]["fadescope:phase_offsets_deg"] == [0, 10, 20]


def test_a_text_file_is_no_endless_source(program):
    (program.folder / "a.csv").write_text("1, 2\n\n3, 4\n")
    source = {"plugin": "file", "path": "a.csv", "format": "bladerf", "sample_rate_hz": RATE}
    program.ok("record", "got", "-c", program.config({"capture": {"source": source}}))
    assert read_recording(program.folder, "got")[1].tolist() == [[1 + 2j], [3 + 4j]]
