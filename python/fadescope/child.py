"""Answers the host, in the protocol of core/loader/protocol.h."""
from __future__ import annotations

import enum
import faulthandler
import json
import os
import signal
import socket
import struct
import sys
import time
import traceback
import weakref
from pathlib import Path
from typing import Any, NamedTuple

from .exchange import Exchange
from .plugin import Plugin
from .results import Mistake, Results

VERSION, SOCKET, MAX_TEXT = 1, 3, 128 << 10
REQUEST, REPLY = struct.Struct("=IIIIQdqq"), struct.Struct("=IIIId")
OK, UNSUPPORTED, WARNING, FAULT = 0, 4, 100, 101


class Call(enum.IntEnum):
    DESCRIBE, CONFIGURE, CREATE, DESTROY, RESET, MAP_FRAMES, RUN, FLUSH = range(1, 9)


class Request(NamedTuple):
    serial: int
    call: int
    instance: int
    wanted: int
    frame_index: int
    time_s: float
    received_at: int
    pilots_at: int


class Instance:
    def __init__(self, plugin: Plugin, keys: str, exchange: Exchange) -> None:
        self.exchange, self.results = exchange, Results(exchange.results(), plugin.figure_names)
        self.estimator = plugin.create(exchange.layout(), json.loads(keys))
        lag: Any = getattr(self.estimator, "lag_frames", 0)
        self.lag = int(lag() if callable(lag) else lag)
        if not 0 <= self.lag < 1 << 32:
            raise Mistake(f"lag_frames is {self.lag}")

    def run(self, request: Request) -> bool:
        """Returns whether the estimator kept a view of the frame."""
        if request.call == Call.FLUSH:
            self.results.write(self.estimator.estimate(None), request.wanted)
            return False
        frame = self.exchange.frame(request.frame_index, request.time_s, request.received_at, request.pilots_at)
        lent = weakref.ref(frame.received), weakref.ref(frame.pilots)
        self.results.write(self.estimator.estimate(frame), request.wanted)
        del frame
        return any(view() is not None for view in lent)


class Server:
    def __init__(self, path: Path, link: socket.socket) -> None:
        self.path, self.link = path, link
        self.plugin: Plugin
        self.keys = "{}"
        self.instances: dict[int, Instance] = {}
        self.has_warned = False

    def send(self, serial: int, status: int, text: str = "", lag: int = 0) -> None:
        self.link.send(REPLY.pack(serial, status, lag, 0, time.process_time())
                       + text.encode(errors="replace")[:MAX_TEXT])

    def start(self, request: Request, text: bytes, descriptor: int) -> tuple[str, int]:
        if request.call == Call.DESCRIBE:
            if request.wanted != VERSION:
                raise Mistake(f"{Path(__file__).parent} belongs to another version of fadescope")
            self.plugin = Plugin(self.path)
            return json.dumps(self.plugin.describe()), 0
        if request.call == Call.CONFIGURE:
            self.keys = os.pread(descriptor, os.fstat(descriptor).st_size, 0).decode()
            return "", 0
        self.instances[request.instance] = Instance(self.plugin, self.keys, Exchange(descriptor, text))
        return "", self.instances[request.instance].lag

    def answer(self, request: Request, text: bytes, descriptor: int) -> tuple[str, int]:
        """The reply's text and lag."""
        if request.call <= Call.CREATE:
            return self.start(request, text, descriptor)
        instance = self.instances[request.instance]
        if request.call == Call.DESTROY:
            del self.instances[request.instance]
        elif request.call == Call.RESET:
            getattr(instance.estimator, "reset", lambda: None)()
        elif request.call == Call.MAP_FRAMES:
            instance.exchange.map_frames(descriptor)
        elif instance.run(request) and not self.has_warned:
            self.has_warned = True
            self.send(request.serial, WARNING, "it keeps a view of a frame, which later frames overwrite; use .copy()")
        return "", 0

    def explain(self, error: Exception) -> str:
        """Prints the traceback without our own frames, and returns one line with the place in the user's file."""
        ours = str(Path(__file__).parent) + os.sep
        entry = error.__traceback__
        while entry and entry.tb_frame.f_code.co_filename.startswith(ours):
            entry = entry.tb_next
        traceback.print_exception(type(error), error, entry)
        frames = traceback.extract_tb(entry)
        places = [frame for frame in frames if frame.filename == str(self.path)] or frames
        where = "".join(f"{Path(frame.filename).name}, line {frame.lineno}, in {frame.name}: " for frame in places[-1:])
        return where + " ".join(f"{type(error).__name__}: {error}".split()).rstrip(":")

    def serve_one(self) -> bool:
        packet, descriptors, _, _ = socket.recv_fds(self.link, 1 << 14, 1)
        if not packet:
            return False
        request = Request._make(REQUEST.unpack_from(packet))
        try:
            self.send(request.serial, OK, *self.answer(request, packet[REQUEST.size:], (descriptors or [-1])[0]))
        except Mistake as error:
            self.send(request.serial, FAULT, str(error))
        except Exception as error:
            if isinstance(error, NotImplementedError) and request.call == Call.CREATE:
                self.send(request.serial, UNSUPPORTED, str(error) or "it cannot use this signal")
            else:
                self.send(request.serial, FAULT, self.explain(error))
        for descriptor in descriptors:
            os.close(descriptor)
        return True


def serve(path: str) -> None:
    os.set_inheritable(SOCKET, False)
    # A crash in compiled code, or the host's signal at the deadline, then shows where it was.
    faulthandler.enable(sys.stderr)
    faulthandler.register(signal.SIGTERM, sys.stderr, chain=True)
    with socket.socket(fileno=SOCKET) as link:
        server = Server(Path(path), link)
        while server.serve_one():
            pass
