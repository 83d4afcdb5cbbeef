"""The other end of a link, written from docs/wire.md, and what the link's tests share."""
import json
import struct
from collections import namedtuple

import numpy as np
import pytest
import zmq

from driver import events, free_endpoint, wait_for

HEADER = struct.Struct("<4sBBHQQQqdddIHBBQ")
Header = namedtuple(
    "Header", "magic version kind header_bytes stream_id tuning_id index time_ns rate_hz carrier_hz full_scale "
    "n_samples n_channels sample_type flags first_index",
    defaults=[b"FADE", 1, 1, HEADER.size, 1, 1, 0, 0, 1e5, 1e9, 0, 0, 1, 1, 0, 0])
SAMPLES, INFO, GAP, RETUNED, OVERDRIVE = 1, 2, 1, 2, 4
DTYPES = {1: "<f4", 2: "<i2", 3: "i1", 4: "u1"}

RATE = 100_000
WAVEFORM = {"type": "ofdm", "fft_size": 64, "cp_length": 16, "pilots": "comb"}
SIM = {"plugin": "sim", "sample_rate_hz": RATE, "snr_db": 30, "paths": [{}, {"delay_s": 4e-5, "power_db": -3}]}


def linked(source=None, capture=None, host=None, **sections):
    """One configuration for both processes, on a free port."""
    endpoint = free_endpoint()
    return {"capture": {"source": source or SIM, "bind": endpoint, **(capture or {})},
            "input": {"connect": endpoint, **(host or {})}, "waveform": WAVEFORM,
            "estimators": [{"plugin": "ls"}], **sections}


def hosted(endpoint, **keys):
    return {"input": {"connect": endpoint, **keys}, "waveform": WAVEFORM, "estimators": [{"plugin": "ls"}]}


def samples_message(values, **fields):
    values = np.asarray(values, np.complex64)
    return HEADER.pack(*Header(**{"n_samples": len(values), **fields})) + values.tobytes()


def info_message(body, **fields):
    return HEADER.pack(*Header(kind=INFO, **fields)) + json.dumps(body).encode()


def receive(socket):
    """The next message's header, and its info or its samples [sample, channel]."""
    message = socket.recv()
    header = Header(*HEADER.unpack_from(message))
    body = message[header.header_bytes:]
    if header.kind == INFO:
        return header, json.loads(body)
    values = np.frombuffer(body, DTYPES[header.sample_type]).astype(np.float32)
    return header, values.view(np.complex64).reshape(header.n_samples, header.n_channels)


def receive_samples(socket):
    while (message := receive(socket))[0].kind != SAMPLES:
        pass
    return message


def receive_all(socket):
    """Every message of samples until the stream ends."""
    messages = []
    while (message := receive(socket))[0].kind == SAMPLES or not message[1]["ended"]:
        messages += [message] if message[0].kind == SAMPLES else []
    return messages


class Sockets:
    def __init__(self):
        self.context, self.made = zmq.Context(), []

    def make(self, kind, **options):
        self.made.append(self.context.socket(kind))
        for name, value in {"linger": 0, "rcvtimeo": 30_000, "sndtimeo": 30_000, **options}.items():
            setattr(self.made[-1], name, value)
        return self.made[-1]

    def bound(self, kind, endpoint=None, **options):
        socket = self.make(kind, **options)

        def binds():  # a port that was just closed may not be free yet
            try:
                return socket.bind(endpoint or "tcp://127.0.0.1:*") or True
            except zmq.ZMQError:
                return False
        wait_for(binds, "the port")
        return socket, socket.last_endpoint.decode()

    def subscriber(self, endpoint, **options):
        socket = self.make(zmq.SUB, **{"rcvhwm": 0, "reconnect_ivl": 20, **options})
        socket.subscribe(b"")
        socket.connect(endpoint)
        return socket


@pytest.fixture(name="sockets")
def sockets_fixture():
    made = Sockets()
    yield made
    made.context.destroy(0)


def wait_subscriber(xpub):
    while xpub.recv() != b"\x01":
        pass


def wait_event(host, name, after=0):
    return host.wait_line(lambda line: line.get("event") == name, f"the event {name}", after)


def wait_result(host, after=0):
    return host.wait_line(lambda line: "estimator" in line, "a result", after)


def wait_said(process, text):
    wait_for(lambda: text in process.err.read_text(), lambda: f"'{text}' in: {process.err.read_text()}")


def final_status(host):
    host.stop()
    status = events(host.lines(), "status")[-1]
    assert status["lost_samples"] == sum(gap["lost_samples"] for gap in events(host.lines(), "gap"))
    return status


def finish(process):
    assert process.popen.wait(60) == 0, process.err.read_text()
    return process.err.read_text()


def read_recording(folder, name):
    """The metadata, and the samples [sample, channel] as stored."""
    meta = json.loads((folder / f"{name}.sigmf-meta").read_text())
    dtype = {"cf32_le": "<f4", "ci16_le": "<i2", "ci8": "i1"}[meta["global"]["core:datatype"]]
    values = np.fromfile(folder / f"{name}.sigmf-data", dtype).astype(np.float32)
    return meta, values.view(np.complex64).reshape(-1, meta["global"]["core:num_channels"])


def starts(meta):
    """Each capture's place in the file and in the stream."""
    return [(capture["core:sample_start"], capture["core:global_index"]) for capture in meta["captures"]]


def ramp(first, end, channels=1):
    """Samples that name their own index and channel."""
    return (np.arange(first, end)[:, None] + 1j * np.arange(channels)).astype(np.complex64)
