"""Runs fadescope in a scratch folder."""
import json
import os
import socket
import subprocess
import time
from pathlib import Path

import numpy as np
import yaml

SOURCE = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("FADESCOPE_BUILD", SOURCE / "build")).resolve()
PROGRAM = BUILD / "fadescope"
PROBES = BUILD / "tests/plugins"


def is_sanitized() -> bool:
    return b"__asan_init" in PROGRAM.read_bytes()


def free_endpoint():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


def parse_lines(text):
    return [json.loads(line) for line in text.splitlines()]


def results(lines, name):
    return [line for line in lines if line.get("estimator", line.get("detector")) == name]


def events(lines, name):
    return [line for line in lines if line.get("event") == name]


def wait_for(condition, what, seconds=30):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what() if callable(what) else what}"
        time.sleep(0.02)
    return value


class Process:
    """A command in the background, whose output goes to files."""

    def __init__(self, command, stem, **options):
        self.out, self.err = stem.with_suffix(".out"), stem.with_suffix(".err")
        with self.out.open("wb") as out, self.err.open("wb") as err:
            self.popen = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=out, stderr=err, **options)
        self.seen, self.offset = [], 0

    def lines(self):
        with self.out.open("rb") as out:
            out.seek(self.offset)
            whole = out.read().rpartition(b"\n")
        self.offset += len(whole[0]) + len(whole[1])
        self.seen += parse_lines(whole[0])
        return self.seen

    def wait_line(self, matches, what, after=0):
        """The index of the first matching line from `after` on."""
        def found():
            return next((i + 1 for i, line in enumerate(self.lines()[after:], after) if matches(line)), None)
        return wait_for(found, lambda: f"{what}; stderr: {self.err.read_text()[-2000:]}") - 1

    def stop(self):
        self.popen.terminate()
        return self.popen.wait(30)


class Program:
    def __init__(self, folder):
        self.folder, self.started, self.path = folder, [], PROGRAM
        self.env = {**os.environ, "FADESCOPE_PLUGIN_PATH": str(PROBES)}

    def config(self, settings, name="config.yaml"):
        path = self.folder / name
        path.with_suffix(".new").write_text(yaml.safe_dump(json.loads(json.dumps(settings))))
        path.with_suffix(".new").rename(path)
        return path

    def call(self, *args, **options):
        return subprocess.run([self.path, *map(str, args)], capture_output=True, text=True, timeout=200,
                              cwd=self.folder, env=self.env, check=False,
                              **{"stdin": subprocess.DEVNULL, **options})

    def ok(self, *args, **options):
        done = self.call(*args, **options)
        assert done.returncode == 0, done.stderr
        return done

    def lines(self, *args):
        return parse_lines(self.ok(*args).stdout)

    def start(self, *args, prefix=()):
        stem = self.folder / f"process{len(self.started)}"
        self.started.append(Process([*prefix, self.path, *map(str, args)], stem, cwd=self.folder, env=self.env))
        return self.started[-1]

    def stop_all(self):
        for process in self.started:
            process.popen.kill()
            process.popen.wait()
        for process in self.started:
            assert "Sanitizer" not in process.err.read_text(), process.err.read_text()

    def write_sigmf(self, name, samples, rate_hz, carrier_hz=1.8e9, captures=None):
        """[channel, sample] as cf32."""
        np.ascontiguousarray(samples.T, np.complex64).tofile(self.folder / f"{name}.sigmf-data")
        meta = self.folder / f"{name}.sigmf-meta"
        meta.write_text(json.dumps({
            "global": {"core:datatype": "cf32_le", "core:version": "1.2.0", "core:sample_rate": rate_hz,
                       "core:num_channels": len(samples)},
            "captures": captures or [{"core:sample_start": 0, "core:frequency": carrier_hz}], "annotations": []}))
        return meta
