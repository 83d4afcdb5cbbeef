"""Channel state from its three sources, over the link and into `record`."""
import os
import socket
import struct

import numpy as np
import pytest
import zmq

import csi_logs as logs
from csi_logs import analyze, has_the_room, records
from driver import free_endpoint, results, wait_for
from links import HEADER, INFO, Header, final_status, sockets_fixture, wait_said, wait_subscriber  # noqa: F401

CHANNEL_STATE = 3
SNAPSHOT = struct.Struct("<4sHH4Idqdd32s")


class Link:
    """A capture, and a host with no waveform configured."""

    def __init__(self, program, source):
        self.endpoint = free_endpoint()
        self.config = program.config({"capture": {"source": source, "bind": self.endpoint},
                                      "input": {"connect": self.endpoint}})
        self.capture = program.start("capture", "-c", self.config)
        wait_said(self.capture, " is on ")
        self.host = program.start("run", "-c", self.config)

    def results(self):
        return results(self.host.lines(), "sparse")

    def send_until(self, send, count):
        """Packet after packet, since the host misses those from before it joined."""
        rng, indices = np.random.default_rng(1), iter(range(10**6))
        wait_for(lambda: send(rng, next(indices)) and len(self.results()) >= count,
                 lambda: f"results; {self.capture.err.read_text()} {self.host.err.read_text()}")
        assert has_the_room(self.results()[-1]) and self.results()[-1]["transmitter"] == "02:00:00:00:00:01"


def test_nexmon_datagrams(program):
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        address = probe.getsockname()
    link = Link(program, {"plugin": "nexmon", "port": address[1]})
    with open("/proc/net/udp", encoding="ascii") as table:
        assert f"0100007F:{address[1]:04X}" in table.read(), "it listens on loopback only"
    with socket.socket(type=socket.SOCK_DGRAM) as chip:
        def send(rng, index):
            datagrams = [b"stray", *logs.nexmon_datagrams(rng, index, chip=0x6A, plan=20, cores=[0, 1, 3])]
            return [chip.sendto(datagram, address) for datagram in datagrams]
        link.send_until(send, 5)


def test_esp32_lines_and_a_board_that_is_plugged_in_again(program):
    def plug_in():
        board, port = os.openpty()
        (program.folder / "port").unlink(missing_ok=True)
        (program.folder / "port").symlink_to(os.ttyname(port))
        return board, port

    def send(rng, index):
        line = logs.esp32(rng, index, quoted=True)
        return os.write(board, b"I (312) wifi: hello\r\n" + line[:100]) and os.write(board, line[100:])

    board, port = plug_in()
    link = Link(program, {"plugin": "esp32", "device": "port"})
    link.send_until(send, 3)
    os.close(board)
    os.close(port)
    wait_said(link.capture, "has gone")
    board, port = plug_in()
    wait_said(link.capture, "is back")
    link.send_until(send, len(link.results()) + 5)
    times_s = [line["time_s"] for line in link.results()]
    assert times_s == sorted(times_s)
    os.close(board)
    os.close(port)


@pytest.mark.parametrize("writer", [logs.atheros, logs.nexmon])
def test_a_growing_log(program, writer):
    with open(program.folder / "log", "wb", buffering=0) as log:
        link, rest = Link(program, {"plugin": "csi_log", "path": "log", "follow": True}), [b""]

        def send(rng, index):
            """The file always ends inside a record."""
            record = writer(rng, index)
            log.write(rest.pop() + record[:100])
            rest.append(record[100:])
            return True
        link.send_until(send, 5)
    assert "damaged" not in link.capture.err.read_text()


def played(program):
    (program.folder / "log").write_bytes(b"".join(records(logs.atheros)))
    endpoint = free_endpoint()
    return endpoint, program.config({"capture": {"source": {"plugin": "csi_log", "path": "log"}, "bind": endpoint},
                                     "input": {"connect": endpoint}}, "played.yaml")


@pytest.mark.parametrize("remote", [False, True])
def test_a_recording_gives_the_logs_figures(program, remote):
    config = played(program)[1]
    if remote:
        program.start("capture", "-c", config)
    assert "12 snapshots" in program.ok("record", "copy", "-c", config, *["--remote"] * remote).stderr
    (ours,), (theirs,) = analyze(program, "copy.fcsi")[1], analyze(program, "log")[1]
    assert {**ours, "source": None} == {**theirs, "source": None}
    assert "already exists" in program.call("record", "copy", "-c", config).stderr


def test_the_messages_are_as_documented(program, sockets):
    endpoint, config = played(program)
    program.start("capture", "-c", config)
    subscriber = sockets.subscriber(endpoint)
    while (header := Header(*HEADER.unpack_from(message := subscriber.recv()))).kind == INFO:
        pass
    mark, version, size, _, n_tx, n_rx, width, time_s, _, _, carrier_hz, sender = SNAPSHOT.unpack_from(message, 80)
    assert (header.version, header.kind, header.index, header.n_samples) == (1, CHANNEL_STATE, 0, 1)
    assert (mark, version, n_tx, n_rx, width, time_s, carrier_hz) == (b"FCSI", 1, 2, 2, 56, 0, 2437e6)
    assert sender.rstrip(b"\0") == b"02:00:00:00:00:01" and len(message) == 80 + size + 56 * (8 + 4 * 8)
    assert (np.frombuffer(message, "<f8", 56, 80 + size) == logs.tones_of(20)[0] * 312_500).all()


def test_a_host_drops_bad_snapshots(program, sockets):
    freqs_hz = logs.tones_of(20)[0] * 312_500.0
    values = logs.room(np.random.default_rng(1), freqs_hz).astype(np.complex64).tobytes()

    def message(version=1, n_rx=1, time_s=0.0, sender=b"a", freqs_hz=freqs_hz):
        return (HEADER.pack(*Header(kind=CHANNEL_STATE, n_samples=1)) + SNAPSHOT.pack(
            b"FCSI", version, SNAPSHOT.size, 0, 1, n_rx, 56, time_s, 0, np.nan, np.nan, sender)
            + freqs_hz.tobytes() + values)

    capture, endpoint = sockets.bound(zmq.XPUB)
    host = program.start("run", "-c", program.config({"input": {"connect": endpoint}}))
    wait_subscriber(capture)
    bad = [message()[:-1], message()[:90], message(version=2), message(n_rx=2**31), message(time_s=np.inf),
           message(sender=b"\x1b[2J"), message(sender=b"x" * 32), message(freqs_hz=freqs_hz[::-1])]
    for each in [*bad, message()]:
        capture.send(each)
    assert has_the_room(host.lines()[host.wait_line(lambda line: "estimator" in line, "a result")])
    assert final_status(host)["malformed"] == len(bad)
