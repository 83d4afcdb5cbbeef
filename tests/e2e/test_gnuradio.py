"""protocol: gnuradio, against real flowgraphs, and against a mock for what they cannot be made to do."""
import importlib.util
import json
import struct
import subprocess
import sys

import numpy as np
import pytest
import zmq

from driver import SOURCE, events, free_endpoint
from links import (RATE, final_status, finish, hosted, ramp, read_recording, starts, wait_event, wait_said,
                   wait_subscriber)
from links import sockets_fixture  # noqa: F401

NESTED = [[0, "note", {"a": [1, 2.5], "b": "text"}], [3, "burst", True]]
GRAPHS = {f"{sink}{'_tags' * tags}": {"sink": sink, "pass_tags": tags, "channels": 1 + 2 * tags, "tags": NESTED}
          for sink in ("pub", "push", "rep") for tags in (False, True)}
GRAPHS["pub_key"] = {"sink": "pub", "pass_tags": True, "key": "iq", "channels": 2}
GRAPHS["radio"] = {"sink": "push", "pass_tags": True, "channels": 2, "tags": [
    [0, "rx_time", 5.25], [0, "rx_rate", 1e5], [0, "rx_freq", 8e8],
    [5000, "rx_time", 5.25 + 5123 / RATE], [5000, "rx_rate", 1e5], [5000, "rx_freq", 8e8], [15000, "rx_freq", 9e8]]}
GRAPHS["resampled"] = {"sink": "push", "pass_tags": True, "tags": [[0, "rx_rate", 4e5]]}
GRAPHS["wide"] = {"sink": "pub", "pass_tags": True, "channels": 2}


@pytest.fixture(scope="module")
def flowgraphs():
    if not importlib.util.find_spec("gnuradio"):
        pytest.skip("GNU Radio is not installed")
    endpoints = set()
    while len(endpoints) < len(GRAPHS):
        endpoints.add(free_endpoint())
    graphs = {name: {**graph, "endpoint": endpoints.pop()} for name, graph in GRAPHS.items()}
    with subprocess.Popen([sys.executable, SOURCE / "tests/e2e/flowgraph.py", json.dumps(list(graphs.values()))],
                          stdin=subprocess.PIPE) as process:
        yield graphs
        process.kill()


def configured(program, endpoint, **keys):
    return program.config(hosted(endpoint, protocol="gnuradio", sample_rate_hz=RATE, **keys))


def record(program, graph, seconds=0.2):
    config = configured(program, graph["endpoint"], channels=graph.get("channels", 1))
    said = program.ok("record", "got", "-c", config, "--seconds", seconds).stderr
    return *read_recording(program.folder, "got"), said


@pytest.mark.parametrize("name", ["pub", "pub_tags", "pub_key", "push", "push_tags", "rep", "rep_tags"])
def test_each_sink_is_found_and_read_exactly(program, flowgraphs, name):
    graph = flowgraphs[name]
    meta, got, said = record(program, graph)
    first = int(got[0, 0].real)
    expected = ramp(first, first + 20_000, graph["channels"])
    expected.real %= 1 << 16
    assert np.array_equal(got, expected)
    assert first == 0 or graph["sink"] == "pub"
    assert len(meta["captures"]) == 1 and "dropped" not in said


def test_a_radios_tags_mark_its_overflow_and_its_retune(program, flowgraphs):
    meta, got, said = record(program, flowgraphs["radio"])
    assert np.array_equal(got, ramp(0, 20_000, 2))
    assert starts(meta) == [(0, 0), (5000, 5123), (15000, 15123)] and "123 lost" in said
    assert [capture["core:frequency"] for capture in meta["captures"]] == [8e8, 8e8, 9e8]


def test_a_rate_tag_from_before_a_resampler_is_not_believed(program, flowgraphs):
    meta, _, said = record(program, flowgraphs["resampled"])
    assert meta["global"]["core:sample_rate"] == RATE and "rx_rate" in said


def test_the_host_names_the_sink_and_a_wrong_channel_count(program, flowgraphs):
    host = program.start("run", "-c", configured(program, flowgraphs["wide"]["endpoint"], channels=2))
    assert host.lines()[wait_event(host, "link")]["message"] == "GNU Radio PUB sink, with tags"
    wait_said(program.start("run", "-c", configured(program, flowgraphs["wide"]["endpoint"])), "input.channels")


def test_the_shipped_configuration_reads_a_flowgraph(program, flowgraphs):
    host = program.start("run", "-c", SOURCE / "configs/gnuradio.yaml", "--set",
                         f"input.connect={flowgraphs['pub']['endpoint']}")
    wait_event(host, "link")
    assert final_status(host)["samples"] > 0


def tagged(first, end, times=()):
    tags = b"".join(struct.pack("<Q", item) + b"\x02\x00\x07rx_time" +
                    struct.pack(">BIBQBdB", 12, 2, 11, 0, 4, index / RATE, 1) for item, index in times)
    return struct.pack("<HBQQ", 0x5FF0, 1, first, len(times)) + tags + ramp(first, end).tobytes()


def test_lost_damaged_and_oversized_messages_are_counted(program, sockets):
    sender, endpoint = sockets.bound(zmq.XPUB, xpub_verbose=1)
    host = program.start("run", "-c", configured(program, endpoint))
    wait_subscriber(sender)
    for message in tagged(0, 100), tagged(150, 200), bytes(800), bytes(800), tagged(200, 300)[:-1], bytes(17 << 20):
        sender.send(message)
    wait_subscriber(sender)
    sender.send(tagged(300, 400))
    wait_event(host, "gap", wait_event(host, "gap") + 1)
    status = final_status(host)
    assert (status["samples"], status["lost_samples"], status["malformed"]) == (250, 150, 4)


def test_nothing_spans_two_overflows_in_one_message(program, sockets):
    sender, endpoint = sockets.bound(zmq.PUSH)
    recorder = program.start("record", "got", "-c", configured(program, endpoint), "--seconds", 190 / RATE)
    sender.send(tagged(0, 100, [(0, 0)]))
    sender.send(tagged(100, 200, [(120, 125), (130, 142)]))
    finish(recorder)
    meta, got = read_recording(program.folder, "got")
    assert starts(meta) == [(0, 0), (120, 142)] and np.array_equal(got, np.vstack([ramp(0, 120), ramp(130, 200)]))


def test_a_quick_restart_without_tags_is_a_gap_even_with_another_sink(program, sockets):
    sender, endpoint = sockets.bound(zmq.PUSH, linger=5000)
    host = program.start("run", "-c", configured(program, endpoint))
    for kind in zmq.PUSH, zmq.REP:
        after = len(host.lines())
        sender.send(ramp(0, 100).tobytes())
        wait_event(host, "link" if kind == zmq.PUSH else "gap", after)
        sender.close()
        sender, _ = sockets.bound(kind, endpoint)
    sender.recv()
    sender.send(ramp(0, 100).tobytes())
    host.wait_line(lambda line: "REP" in line.get("message", ""), "the new sink")
    assert final_status(host)["samples"] == 300 and len(events(host.lines(), "gap")) == 2
