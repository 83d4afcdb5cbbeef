#!/usr/bin/env python3
"""Restarts the capture, and swaps and kills plugins, under one host, and fails if the host grows."""
import contextlib
import os
import resource
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent / "e2e"))
from driver import PROGRAM, SOURCE, Program, free_endpoint, parse_lines, wait_for  # noqa: E402

LINEUPS = [["sparse", "ls"], ["sparse", "map", {"plugin": "joint", "every": 10}], ["average", "music"],
           [{"plugin": "sparse", "isolate": True}, "ls",
            {"plugin": str(SOURCE / "examples/interpolate.py"), "python": sys.executable, "every": 20}]]
DEATHS = [signal.SIGKILL, signal.SIGSEGV, signal.SIGABRT]


def children(pid: int) -> list[int]:
    """Those of every thread."""
    found: list[int] = []
    for path in Path(f"/proc/{pid}/task").glob("*/children"):
        with contextlib.suppress(OSError):
            found += map(int, path.read_text().split())
    return found


def kill_plugins(host_pid: int, how: signal.Signals) -> None:
    for pid in children(host_pid):
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, how)


def usage(pid: int) -> tuple[int, ...]:
    """Resident kilobytes, threads, descriptors and children."""
    status = dict(line.split(":") for line in Path(f"/proc/{pid}/status").read_text().splitlines())
    return (int(status["VmRSS"].split()[0]), int(status["Threads"]), len(list(Path(f"/proc/{pid}/fd").iterdir())),
            len(children(pid)))


def soak(program: Program, seconds: float) -> bool:
    endpoint = free_endpoint()
    source = {"plugin": "sim", "prb": 6, "ports": 2, "channels": 4, "profile": "eva", "doa_deg": 20, "snr_db": 20}
    settings = {"capture": {"source": source, "bind": endpoint}, "input": {"connect": endpoint},
                "array": {"geometry": "ula", "spacing_m": 0.083}, "estimators": LINEUPS[-1],
                "detectors": ["mmse"]}
    host = program.start("run", "-c", program.config(settings), "--csv", "/dev/null", "--summary")
    samples: list[tuple[int, ...]] = []
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        # Another cell each time, so that the front end and the plugins are made anew.
        source["cell_id"] = len(samples) % 504
        with subprocess.Popen([PROGRAM, "capture", "-c", program.config(settings, "capture.yaml")],
                              stderr=subprocess.DEVNULL) as capture:
            # Each stream starts under the same plugins, so that all hold as much.
            wait_for(lambda: host.err.read_text().count("locked:") > len(samples), "the lock")
            for lineup in LINEUPS:
                program.config({**settings, "estimators": lineup})
                time.sleep(1)
            time.sleep(1)
            kill_plugins(host.popen.pid, DEATHS[len(samples) % len(DEATHS)])
            time.sleep(0.5)
            samples.append(usage(host.popen.pid))
            capture.kill()
    status = host.stop()
    locks = host.err.read_text().count("locked:")
    deaths = host.err.read_text().count("is set aside: it ")
    quarter = len(samples) // 4
    early, late = ([statistics.median(column) for column in zip(*part)]
                   for part in (samples[quarter:2 * quarter], samples[-quarter:]))
    print(f"{len(samples)} restarts, {locks} locks, {deaths} plugins killed, {len(samples) * len(LINEUPS)} reloads")
    print(f"kB, threads, descriptors, children: {early} in the second quarter, {late} in the last")
    return (status == 0 and min(locks, deaths) >= len(samples) and bool(parse_lines(host.out.read_text()))
            and late[0] < 1.05 * early[0] and all(now <= then for now, then in zip(late[1:], early[1:])))


if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    with tempfile.TemporaryDirectory() as folder:
        running = Program(Path(folder))
        try:
            sys.exit(0 if soak(running, 60 * float(sys.argv[1] if len(sys.argv) > 1 else 20)) else 1)
        finally:
            running.stop_all()
