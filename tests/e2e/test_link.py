"""Capture to host over TCP: either end may fail, and every sample is received or counted lost."""
import csv
import json
import signal
import struct
import subprocess
import sys

import numpy as np
import pytest
import zmq

from driver import SOURCE, events, free_endpoint, results, wait_for
from links import (HEADER, INFO, RATE, SIM, WAVEFORM, Header, final_status, finish, hosted, info_message, linked,
                   ramp, receive, receive_all, receive_samples, samples_message, wait_event, wait_result,
                   wait_subscriber)
from links import sockets_fixture  # noqa: F401


def zeros(program, name, count, rate_hz):
    meta = program.write_sigmf(name, np.zeros((1, 1)), rate_hz)
    with meta.with_suffix(".sigmf-data").open("wb") as data:
        data.truncate(8 * count)
    return {"plugin": "file", "path": meta.name}


@pytest.mark.parametrize("order", [("capture", "run"), ("run", "capture")])
def test_either_process_may_start_first(program, order):
    config = program.config(linked({**SIM, "duration_s": 0.2}))
    started = {command: program.start(command, "-c", config) for command in order}
    wait_event(started["run"], "end")
    status = final_status(started["run"])
    assert (status["samples"], status["lost_samples"], status["malformed"]) == (0.2 * RATE, 0, 0)
    assert results(started["run"].lines(), "ls")
    finish(started["capture"])


def test_a_stalled_then_killed_capture_shows_as_stale_and_the_host_resumes(program):
    config = program.config(linked())
    host, capture = program.start("run", "-c", config), program.start("capture", "-c", config)
    at = wait_result(host)
    capture.popen.send_signal(signal.SIGSTOP)
    at = wait_event(host, "stale", at)
    capture.popen.send_signal(signal.SIGCONT)
    at = wait_result(host, wait_event(host, "resumed", at))
    capture.popen.kill()
    at = wait_event(host, "stale", at)
    program.start("capture", "-c", config)
    wait_event(host, "resumed", at)
    wait_result(host, wait_event(host, "gap", at))
    assert final_status(host)["malformed"] == 0


def test_a_stalled_host_counts_its_loss_and_harms_no_other(program, sockets):
    total = 2_500_000
    settings = linked(zeros(program, "long", total, 1e6), {"queue_bytes": 2e6}, {"queue_bytes": 2e6},
                      waveform={**WAVEFORM, "sync": "none"},
                      estimators=[{"plugin": "ls", "every": 100}])
    config = program.config(settings)
    capture, slow = program.start("capture", "-c", config), program.start("run", "-c", config)
    doomed = program.start("run", "-c", config)
    wait_result(slow)
    slow.popen.send_signal(signal.SIGSTOP)
    doomed.popen.kill()
    healthy = sockets.subscriber(settings["input"]["connect"])
    header, _ = receive_samples(healthy)
    while header.index + header.n_samples < total:
        if header.index > 0.8 * total:
            slow.popen.send_signal(signal.SIGCONT)
        expected, (header, _) = header.index + header.n_samples, receive_samples(healthy)
        assert header.index == expected
    wait_event(slow, "end")
    status = final_status(slow)
    assert status["lost_samples"] > 0
    # The other host may have set the capture going, by a whole number of 5 ms messages.
    before_joining = total - status["samples"] - status["lost_samples"]
    assert 0 <= before_joining < total / 2 and before_joining % 5000 == 0
    finish(capture)


def test_the_captures_queue_is_bounded_in_bytes(program, sockets, tmp_path_factory):
    # A local socket holds far less than one of these 1 MiB messages.
    endpoint, limit = f"ipc://{tmp_path_factory.mktemp('q')}/s", 6_000_000
    source = {**zeros(program, "fast", 1 << 22, 3e7), "loop": True}
    program.start("capture", "-c", program.config(linked(source, {"bind": endpoint, "queue_bytes": limit})))
    slow, watcher = sockets.subscriber(endpoint, rcvhwm=1), sockets.subscriber(endpoint, rcvhwm=2)
    header, _ = receive_samples(slow)
    while receive(watcher)[0].index < header.index + 5 * limit / 8:
        pass
    held = 0
    while (following := receive_samples(slow)[0]).index == header.index + header.n_samples:
        header, held = following, held + 8 * following.n_samples
        # One more is being written, one being read, and one is in the subscriber's queue.
        assert held <= limit + 3 * 2**20


def test_the_captures_queue_holds_its_bytes_of_small_messages(program, sockets, tmp_path_factory):
    """200 messages of 40 kB wait for a subscriber that has room for one. Sized for 1 MiB, the queue would hold 19."""
    endpoint, count = f"ipc://{tmp_path_factory.mktemp('q')}/s", 1_000_000
    program.start("capture", "-c", program.config(linked({**zeros(program, "slow", count, 1e6), "loop": True},
                                                         {"bind": endpoint, "queue_bytes": 2e7})))
    slow, watcher = sockets.subscriber(endpoint, rcvhwm=1), sockets.subscriber(endpoint)
    header, _ = receive_samples(slow)
    end = header.index + count
    while receive(watcher)[0].index < end:
        pass
    while header.index < end - 2 * header.n_samples:
        following = receive_samples(slow)[0]
        assert following.index == header.index + header.n_samples
        header = following


def mocked(program, sockets):
    sender, endpoint = sockets.bound(zmq.XPUB, xpub_verbose=1)
    host = program.start("run", "-c", program.config(hosted(endpoint)))
    wait_subscriber(sender)
    return sender, host


def test_loss_is_counted_in_the_middle_after_a_restart_and_at_the_end(program, sockets):
    sender, host = mocked(program, sockets)
    sender.send(samples_message(ramp(0, 100), index=5000))
    sender.send(samples_message(ramp(0, 100), index=5130))
    sender.send(samples_message(ramp(0, 100), index=1700, stream_id=2, first_index=1000))
    sender.send(info_message({}, index=1809, stream_id=2))
    sender.send(info_message({"ended": True}, index=1809, stream_id=2))
    wait_event(host, "end")
    assert final_status(host)["samples"] == 300
    assert [gap["lost_samples"] for gap in events(host.lines(), "gap")] == [30, 0, 700, 9]


def test_malformed_and_oversized_messages_are_counted_and_the_stream_goes_on(program, sockets):
    sender, host = mocked(program, sockets)
    good = ramp(0, 10)
    bad = [b"", b"FADE", b"\0" * 200, samples_message(good)[:-1], samples_message(good) + b"x",
           HEADER.pack(*Header(kind=INFO)) + b"{", info_message([]), info_message({"positions_m": [[0, "x"]]}),
           info_message({"positions_m": [[0, 0], [1, 0]]}, n_channels=3), info_message({"source": "x" * 70000})]
    bad += [samples_message(good, **fault) for fault in (
        {"version": 2}, {"header_bytes": 40}, {"header_bytes": 9000}, {"sample_type": 9}, {"n_channels": 0},
        {"n_samples": 2**32 - 1}, {"rate_hz": 0}, {"rate_hz": np.nan}, {"carrier_hz": -1}, {"full_scale": np.inf},
        {"index": 2**63})]
    for i, message in enumerate(bad):
        sender.send(samples_message(good, index=10 * i))
        sender.send(message)
    sender.send(bytes(5 << 20))
    wait_subscriber(sender)
    # What a later version may add is no fault.
    end = 10 * len(bad)
    sender.send(HEADER.pack(*Header(kind=77)) + b"new")
    sender.send(HEADER.pack(*Header(header_bytes=96, n_samples=10, index=end, flags=128)) + bytes(16) + good.tobytes())
    sender.send(info_message({"ended": True, "new": 1}, index=end + 10))
    wait_event(host, "end")
    status = final_status(host)
    assert (status["malformed"], status["samples"], status["gaps"]) == (len(bad) + 1, end + 10, 0)
    assert "dropped" in host.err.read_text()


@pytest.mark.parametrize("sample_type, scale", [("cf32", 1), ("ci16", 32768), ("ci8", 128)])
def test_a_thin_link_keeps_a_tone_and_removes_its_alias(program, sockets, sample_type, scale):
    n = np.arange(40_000)
    wanted, alias = 0.5 * np.exp(2j * np.pi * 0.03 * n), 0.3 * np.exp(2j * np.pi * 0.27 * n)
    program.write_sigmf("tones", np.stack([wanted + alias, 1j * wanted]), 1e6)
    settings = linked({"plugin": "file", "path": "tones.sigmf-meta"}, {"decimate": 4, "sample_type": sample_type})
    program.start("capture", "-c", program.config(settings))
    messages = receive_all(sockets.subscriber(settings["input"]["connect"]))
    first, got = messages[0][0], np.concatenate([values for _, values in messages]) / scale
    # The filter reaches 14 outputs each way.
    assert (first.rate_hz, first.carrier_hz, first.index, len(got)) == (250e3, 1.8e9, 14, 10_000 - 28)
    # Ripple and alias are under -70 dB; rounding adds half a step to each of I and Q.
    error = got - np.outer(wanted[::4][14:-14], [1, 1j])
    assert np.abs(error).max() < 0.8 * 10**-3.5 + (0.71 / scale if scale > 1 else 0)


def test_a_krakens_burst_arrives_whole(program, sockets):
    """Heimdall hands over seconds of samples at once, which the queues must hold."""
    server, endpoint = sockets.bound(zmq.STREAM)
    count, header = 200_000, bytearray(1024)
    for offset, form, value in [(0, "I", 0x2BF7B95A), (28, "I", 2), (40, "Q", 433_000_000), (48, "Q", RATE),
                                (56, "Q", RATE), (64, "I", count), (96, "I", 3), (100, "I", 32), (236, "I", 1),
                                (240, "I", 1), (244, "I", 6), (1020, "I", 7)]:
        struct.pack_into("<" + form, header, offset, value)
    settings = linked({"plugin": "kraken", "host": "127.0.0.1", "port": int(endpoint.rsplit(":")[-1]),
                       "control_port": int(free_endpoint().rsplit(":")[-1]), "timeout_s": 60})
    program.start("capture", "-c", program.config(settings))
    host = sockets.subscriber(settings["input"]["connect"])
    receive(host)
    for _ in range(3):  # the first two frames are old, and are dropped
        while not (request := server.recv_multipart())[1]:
            pass
        server.send_multipart([request[0], bytes(header) + ramp(0, count, 2).T.tobytes()])
    got = []
    while sum(map(len, got)) < count:
        got.append(receive_samples(host)[1])
    assert np.array_equal(np.concatenate(got), ramp(0, count, 2))
    assert max(map(len, got)) == RATE * 0.005, "the queues are sized for messages of 5 ms"


def test_results_reach_csv_and_the_example_subscriber(program):
    endpoint = free_endpoint()
    config = program.config(linked(output={"publish": endpoint, "csv": "results.csv"}))
    program.start("capture", "-c", config)
    host, printed = program.start("run", "-c", config), program.folder / "printed"
    with printed.open("w") as out, subprocess.Popen([sys.executable, SOURCE / "examples/subscribe.py", endpoint],
                                                    stdout=out) as example:
        try:
            wait_for(lambda: "rms delay spread" in printed.read_text(), "the example's output")
        finally:
            example.kill()
    host.stop()
    lines = results(host.lines(), "ls")
    shown = next(line for line in printed.read_text().splitlines() if "rms delay spread" in line)
    match = next(line for line in lines if shown.startswith(f"ls frame {line['frame']}:"))
    assert f"{match['rms_delay_spread_s'] * 1e9:.0f} ns" in shown
    with (program.folder / "results.csv").open() as table:
        rows = [(int(row["frame"]), json.loads(row["snr_db"] or "null")) for row in csv.DictReader(table)]
    assert rows == [(line["frame"], line["snr_db"]) for line in lines]


@pytest.mark.parametrize("port", ["99999", "55x5", ""])
def test_a_mistyped_port_is_refused(program, port):
    config = program.config(linked(capture={"bind": f"tcp://127.0.0.1:{port}"},
                                   host={"connect": f"tcp://127.0.0.1:{port}"}))
    for command in "capture", "run":
        done = program.call(command, "-c", config, "--seconds", 0.01)
        assert done.returncode == 2 and "tcp://127.0.0.1:5555" in done.stderr


def test_binding_takes_neither_a_busy_port_nor_a_file(program, sockets):
    done = program.call("capture", "-c", program.config(linked(capture={"bind": sockets.bound(zmq.PUB)[1]})))
    assert done.returncode == 1 and "in use" in done.stderr
    (program.folder / "notes").write_text("mine")
    done = program.call("capture", "-c", program.config(linked(capture={"bind": "ipc://notes"})), "--seconds", 0.01)
    assert done.returncode == 2 and (program.folder / "notes").read_text() == "mine"


def test_a_capture_outlives_hosts_that_replace_each_other(program):
    endpoint = free_endpoint()
    capture = program.start("capture", "-c", program.config({"capture": {"source": SIM, "bind": endpoint}}))
    with zmq.Context() as context:
        for _ in range(60):
            with context.socket(zmq.SUB) as host:
                host.subscribe(b"")
                host.connect(endpoint)
                assert host.poll(10_000)
    assert capture.stop() == 0
