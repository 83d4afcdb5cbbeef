"""protocol: srsran, against a mock that serves its antennas in turn, as srsRAN's transmitter does."""
import time

import numpy as np
import pytest
import zmq

from driver import SOURCE, events, free_endpoint
from links import RATE, final_status, finish, hosted, ramp, read_recording, starts, wait_event
from links import sockets_fixture  # noqa: F401


def serve(ports, replies):
    """replies[antenna] is a list of arrays."""
    for turn in zip(*replies):
        for port, reply in zip(ports, turn):
            assert port.recv() == b"\xff"
            port.send(reply if isinstance(reply, bytes) else np.ascontiguousarray(reply).tobytes())


def base_station(sockets, ports, uplinks, samples, subframe, kind=zmq.REQ):
    """As srsenb does: sends the first subframe, and each later one only when it has received one more."""
    receivers, held = [sockets.make(kind, reconnect_ivl=20) for _ in uplinks], [0] * len(uplinks)
    for receiver, endpoint in zip(receivers, uplinks):
        receiver.connect(endpoint)
        if kind == zmq.SUB:
            receiver.subscribe(b"")
    for start in range(0, len(samples), subframe):
        for antenna, port in enumerate(ports):
            assert port.type == zmq.PUB or port.recv() == b"\xff"
            port.send(np.ascontiguousarray(samples[start:start + subframe, antenna]))
        for antenna, receiver in enumerate(receivers):
            while held[antenna] <= start and start + subframe < len(samples):
                if kind == zmq.REQ:
                    receiver.send(b"\xff")
                piece = np.frombuffer(receiver.recv(), np.complex64)
                assert len(piece) and not piece.any()
                held[antenna] += len(piece)


def transmitter(sockets, count, endpoints=None):
    return zip(*[sockets.bound(zmq.REP, endpoint) for endpoint in endpoints or [None] * count])


def configured(program, endpoints, **keys):
    return program.config(hosted(list(endpoints), protocol="srsran", sample_rate_hz=RATE, **keys))


def test_replies_of_unequal_length_keep_the_antennas_in_step(program, sockets):
    ports, endpoints = transmitter(sockets, 3)
    recorder = program.start("record", "got", "-c", configured(program, endpoints), "--seconds", 0.6)
    sent = ramp(0, 60_000, 3)
    cuts = [[1, 2, 3, 4, 5, 6, 50_000], [9000, 9000, 20_000, 21_000, 40_000, 59_000, 59_999],
            [7000, 14_000, 21_000, 28_000, 35_000, 42_000, 49_000]]
    serve(ports, [np.split(sent[:, antenna], cuts[antenna]) for antenna in range(3)])
    finish(recorder)
    meta, got = read_recording(program.folder, "got")
    assert np.array_equal(got, sent) and starts(meta) == [(0, 0)]


def test_a_pause_between_two_antennas_loses_nothing(program, sockets):
    ports, endpoints = transmitter(sockets, 2)
    recorder = program.start("record", "got", "-c", configured(program, endpoints), "--seconds", 100 / RATE)
    sent = ramp(0, 100, 2)
    serve(ports[:1], [[sent[:, 0]]])
    time.sleep(3.5)  # the pause itself: longer than the silence after which a capture is given up
    serve(ports[1:], [[sent[:, 1]]])
    finish(recorder)
    assert np.array_equal(read_recording(program.folder, "got")[1], sent)


def test_a_bad_reply_and_a_restart_are_gaps(program, sockets):
    ports, endpoints = transmitter(sockets, 2)
    host = program.start("run", "-c", configured(program, endpoints))
    block = ramp(0, 100)
    serve(ports, [[block, b"odd", block], [block, b"odd", block]])
    at = wait_event(host, "stale")
    for port in ports:
        port.close()
    ports, _ = transmitter(sockets, 2, endpoints)
    serve(ports, [[block], [block]])
    wait_event(host, "resumed", at)
    status = final_status(host)
    assert (status["samples"], status["malformed"], status["gaps"]) == (300, 2, 2)


@pytest.mark.parametrize("down, up, keys", [(zmq.REP, zmq.REQ, {}), (zmq.PUB, zmq.REQ, {}),
                                            (zmq.PUB, zmq.SUB, {"sink": "pub", "uplink_sink": "pub"})],
                         ids=["stock", "tx_pub", "tx_pub_rx_sub"])
def test_a_base_station_that_waits_for_its_uplink_is_served(program, sockets, down, up, keys):
    ports, endpoints = zip(*[sockets.bound(down) for _ in range(2)])
    uplinks = [free_endpoint(), free_endpoint()]
    recorder = program.start("record", "got", "-c", configured(program, endpoints, uplink=uplinks, **keys),
                             "--seconds", 0.3)
    # What was published before anyone listened is gone.
    first = 100 if down == zmq.PUB else 0
    sent = ramp(0, first + 30_000, 2)
    base_station(sockets, ports, uplinks, sent, 100, up)
    finish(recorder)
    meta, got = read_recording(program.folder, "got")
    assert np.array_equal(got, sent[first:]) and starts(meta) == [(0, 0)]


@pytest.mark.parametrize("step", [1, 2])
def test_counted_ports_and_16_bit_samples(program, sockets, step):
    while True:
        first, endpoint = sockets.bound(zmq.REP)
        second = sockets.make(zmq.REP)
        try:
            second.bind(f"tcp://127.0.0.1:{int(endpoint.rsplit(':')[-1]) + step}")
            break
        except zmq.ZMQError:
            continue
    config = configured(program, [endpoint], channels=2, sample_type="ci16", port_step=step)
    recorder = program.start("record", "got", "-c", config, "--seconds", 2 / RATE)
    serve([first, second], [[np.int16([1, 2, 3, 4])], [np.int16([5, 6, 7, 8])]])
    finish(recorder)
    meta, got = read_recording(program.folder, "got")
    assert got.tolist() == [[1 + 2j, 5 + 6j], [3 + 4j, 7 + 8j]] and meta["global"]["fadescope:full_scale"] == 32767


@pytest.mark.parametrize("endpoints", [["ipc://a"], [free_endpoint(), free_endpoint()]], ids=["local", "two"])
def test_too_few_endpoints_are_refused(program, endpoints):
    done = program.call("run", "-c", configured(program, endpoints, channels=3), "--seconds", 0.01)
    assert done.returncode == 2 and "input.c" in done.stderr


def test_the_shipped_configuration_finds_a_cell(program, sockets):
    cell = {"capture": {"source": {"plugin": "sim", "sample_rate_hz": 23.04e6, "prb": 6, "ports": 1, "cell_id": 77}}}
    program.ok("record", "cell", "-c", program.config(cell), "--seconds", 0.08)
    ports, endpoints = transmitter(sockets, 1)
    uplink = free_endpoint()
    host = program.start("run", "-c", SOURCE / "configs/srsran.yaml", "--set", f"input.connect={endpoints[0]}",
                         "--set", f"input.uplink={uplink}")
    base_station(sockets, ports, [uplink], read_recording(program.folder, "cell")[1], 23040)
    assert host.lines()[host.wait_line(lambda line: "estimator" in line, "a result")]["cell_id"] == 77
    assert not events(host.lines(), "gap")
