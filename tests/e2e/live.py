"""A thin simulated stream for tests of the live host, and a terminal to watch it in."""
import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

from driver import free_endpoint, wait_for


def probe(name, **params):
    return {"plugin": "probe", "name": name, **params}


class Stream:
    """A capture of about 90 frames a second, and the configuration that it shares with a host."""

    def __init__(self, program, estimators, **sections):
        endpoint = free_endpoint()
        self.program, self.settings = program, {
            "capture": {"bind": endpoint, "source": {
                "plugin": "sim", "sample_rate_hz": 96e3, "channels": 2, "snr_db": 25,
                "paths": [{"doa_deg": 20}, {"doa_deg": -30, "delay_s": 40e-6, "power_db": -3}]}},
            "input": {"connect": endpoint},
            "array": {"geometry": "ula", "spacing_m": 0.08},
            "waveform": {"type": "ofdm", "pilots": "comb", "fft_size": 64, "cp_length": 16, "sync": "none"},
            **sections}
        self.path = self.save(estimators)

    def save(self, estimators):
        """By rename, as most editors do."""
        self.settings["estimators"] = estimators
        return self.program.config(self.settings)

    def capture(self):
        """From a copy, which the edits of a test leave alone."""
        copy = self.program.config({**self.settings, "estimators": []}, "capture.yaml")
        return self.program.start("capture", "-c", copy)


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def children(pid):
    return [int(child) for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]


class Terminal:
    """A tmux server of its own. A shell outlives the program, to show what it left behind."""

    def __init__(self, program):
        self.program, self.name = program, f"fadescope-test-{os.getpid()}-{id(self)}"

    def tmux(self, *args, check=True):
        env = {key: value for key, value in self.program.env.items() if not key.startswith(("LC_", "NO_COLOR"))}
        return subprocess.run(["tmux", "-u", "-L", self.name, "-f", "/dev/null", *map(str, args)], check=check,
                              env={**env, "LANG": "C.UTF-8", "SHELL": "/bin/sh", "TMPDIR": "/tmp"},
                              capture_output=True, encoding="utf-8", timeout=30).stdout

    def start(self, *args, env=()):
        command = shlex.join(["env", *env, str(self.program.path), *map(str, args)])
        script = (f"ulimit -c 0; trap : INT; before=$(stty -g); {command}; status=$?; "
                  '[ "$before" = "$(stty -g)" ] && modes=kept; echo "status $status, modes $modes."; read line')
        self.tmux("new-session", "-d", "-x", 80, "-y", 24, "-c", self.program.folder, script)
        self.resize(80, 24)

    def value(self, name):
        return self.tmux("display-message", "-p", "#{%s}" % name).strip()

    def pid(self):
        """The program's, once it has drawn something."""
        self.wait("q Quit")
        return children(self.value("pane_pid"))[0]

    def screen(self, *options):
        return self.tmux("capture-pane", "-p", *options)

    def wait(self, pattern):
        return wait_for(lambda: re.search(pattern, self.screen()), lambda: f"{pattern!r} in\n{self.screen()}")

    def wait_gone(self, pattern):
        wait_for(lambda: not re.search(pattern, self.screen()), lambda: f"no {pattern!r} in\n{self.screen()}")

    def press(self, *keys):
        self.tmux("send-keys", *keys)

    def resize(self, columns, rows):
        self.tmux("resize-window", "-x", columns, "-y", rows)

    def ending(self):
        """The exit status, once the terminal is known to be as it was."""
        status = int(self.wait(r"status (\d+), modes kept")[1])
        assert [self.value(flag) for flag in ("alternate_on", "cursor_flag", "keypad_cursor_flag")] == ["0", "1", "0"]
        assert "Sanitizer" not in self.screen("-S", "-")
        return status

    def close(self):
        self.tmux("kill-server", check=False)


@pytest.fixture(name="terminal")
def terminal_fixture(program):
    if not shutil.which("tmux"):
        pytest.skip("needs tmux")
    opened = Terminal(program)
    yield opened
    opened.close()
