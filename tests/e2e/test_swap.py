"""Changing plugins under a running host, seen through its JSON lines."""
import os
import shutil
import signal
from pathlib import Path

import yaml

from driver import PROBES, events, results, wait_for
from live import Stream, probe


class Host:
    """Runs with a probe `kept`, which no test touches."""

    def __init__(self, program, *others):
        self.stream = Stream(program, [probe("kept"), *others])
        self.stream.capture()
        self.process, self.at = program.start("run", "-c", self.stream.path), 0
        self.result("kept")

    def next(self, matches, what):
        self.at = self.process.wait_line(matches, what, self.at) + 1
        return self.process.seen[self.at - 1]

    def event(self, name):
        return self.next(lambda line: line.get("event") == name, name)["message"]

    def result(self, name):
        return self.next(lambda line: line.get("estimator") == name, name)["figures"]

    def save(self, *others):
        self.stream.save([probe("kept"), *others])

    def finish(self):
        """`kept` was created once, and was given every frame that it had time for."""
        self.result("kept")
        assert self.process.stop() == 0
        lines = self.process.lines()
        kept = [line for line in results(lines, "kept") if "frame" in line]
        assert [line["figures"]["calls"] for line in kept] == list(range(1, len(kept) + 1))
        status = events(lines, "status")[-1]
        # Only a machine that stalls its thread makes it skip, and that is counted.
        assert kept[0]["frame"] + len(kept) + status["plugins"][0]["skipped"] == status["frames"]
        return lines


def test_saving_in_place_by_rename_and_sighup(program):
    host = Host(program)
    host.save(probe("b", mark=1))
    assert host.event("reload") == "reloaded: added b"
    assert host.result("b")["mark"] == 1

    host.stream.settings["estimators"][1]["mark"] = 2
    with host.stream.path.open("w") as file:  # which empties it
        host.event("status")
        host.event("status")
        file.write(yaml.safe_dump(host.stream.settings))
    assert host.event("reload") == "reloaded: restarted b"
    assert host.result("b")["mark"] == 2

    host.process.popen.send_signal(signal.SIGHUP)
    assert host.event("reload") == "reloaded: no plugin changed"
    host.stream.settings["detectors"] = [{"plugin": "mrc", "channel": "ls"}]
    host.save({"plugin": "ls"})
    assert host.event("reload") == "reloaded: added ls, added mrc, removed b"
    host.next(lambda line: line.get("detector") == "mrc", "mrc")
    assert len(events(host.finish(), "reload")) == 4


def test_a_broken_edit_changes_nothing(program):
    host = Host(program, probe("b", mark=1))
    host.save(probe("b", makr=2))
    assert "'mark'" in host.event("error")
    host.save({"plugin": "absent"})
    assert "absent" in host.event("error")
    host.stream.path.write_text("estimators: [")
    assert "config.yaml:" in host.event("error")
    host.stream.path.unlink()
    assert "config.yaml" in host.event("error")
    assert host.result("b")["mark"] == 1
    host.save(probe("b", mark=1))
    assert host.event("reload") == "reloaded: no plugin changed"
    host.finish()


def test_a_rebuilt_plugin_is_reloaded(program):
    mine = program.folder / "mine.so"
    shutil.copy(PROBES / "probe.so", mine)
    host = Host(program, {"plugin": "./mine.so", "name": "mine"})
    assert host.result("mine")["build"] == 1
    rebuilt = (PROBES / "probe_rebuilt.so").read_bytes()
    with mine.open("wb", buffering=0) as file:  # in place, by a slow linker
        file.write(rebuilt[:5000])
        assert "not a whole shared object" in host.event("error")
        assert host.result("mine")["build"] == 1
        file.write(rebuilt[5000:])
    assert host.event("reload") == "reloaded: restarted mine"
    assert host.result("mine")["build"] == 2
    os.replace(shutil.copy(PROBES / "probe.so", program.folder / "next"), mine)
    host.event("reload")
    assert host.result("mine")["build"] == 1
    host.finish()


def test_bad_plugins_harm_no_other(program):
    host = Host(program)
    host.save(*(probe(fault, fault=fault, after=3) for fault in ("error", "nan", "refuse", "hang")),
              probe("slow", sleep_s=0.1))
    assert sorted(host.event("set_aside").split()[0] for _ in range(3)) == ["error", "nan", "refuse"]
    host.next(lambda line: {p["name"] for p in line.get("plugins", []) if p["skipped"]} >= {"hang", "slow"}, "skips")
    host.save(probe("error"))
    host.event("reload")
    host.result("error")
    host.finish()


def test_swaps_leave_no_descriptor_thread_or_mapping(program):
    """The pipeline's own suite does a thousand; this covers the reloader around it."""
    host = Host(program, probe("b"))
    folder = Path(f"/proc/{host.process.popen.pid}")

    def held():
        return (len(list((folder / "fd").iterdir())), len(list((folder / "task").iterdir())),
                (folder / "maps").read_text().count("memfd:"))

    def swap(mark):
        host.save(probe("b", mark=mark))
        host.process.popen.send_signal(signal.SIGHUP)
        host.next(lambda line: line.get("estimator") == "b" and line["figures"]["mark"] == mark, "the new b")

    swap(1)
    before = held()
    for mark in range(2, 30):
        swap(mark)
    wait_for(lambda: all(now <= then for now, then in zip(held(), before)), lambda: f"{held()} to be {before}")
    host.finish()
