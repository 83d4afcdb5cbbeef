"""Plugins in processes of their own: the same results, and no harm from their mistakes."""
import csv
import re
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

from driver import PROBES, SOURCE, events, is_sanitized, parse_lines, results, wait_for
from live import Stream, is_running, probe

SCENE = {"capture": {"source": {"plugin": "sim", "prb": 6, "channels": 2, "snr_db": 25,
                                "paths": [{"doa_deg": 20}, {"delay_s": 2e-6, "power_db": -6, "doa_deg": -30}]}},
         "array": {"geometry": "ula", "spacing_m": 0.083}}


def unruly(deed, **keys):
    return {"plugin": "unruly", "name": deed, "deed": deed, **keys}


def analysis(program, estimators, **sections):
    if not (program.folder / "scene.sigmf-meta").exists():
        program.ok("record", "scene", "-c", program.config(SCENE), "--seconds", 0.05)
    return "analyze", "scene", "-c", program.config({**SCENE, "estimators": estimators, **sections})


def family(program, host):
    """The processes that run in the test's folder, but for the host and the test's others."""
    def lives_here(folder):
        try:
            return (folder / "cwd").resolve() == program.folder.resolve() and is_running(folder.name)
        except OSError:
            return False
    ours = {host.popen.pid, *(process.popen.pid for process in program.started)}
    return {int(folder.name) for folder in Path("/proc").glob("[0-9]*") if lives_here(folder)} - ours


def test_isolation_changes_no_result(program):
    def run(isolate):
        estimators = [{"plugin": "sparse"}, {"plugin": "map", "delay_window_s": [-1e-6, 4e-6]},
                      {"plugin": "joint", "every": 10}, {"plugin": "music", "every": 10}, probe("lagging", lag=3)]
        detectors = [{"plugin": "mmse", "channel": "map"}, {"plugin": "whiten"}]
        for entry in estimators + detectors:
            entry["isolate"] = isolate
        text = program.ok(*analysis(program, estimators, detectors=detectors, metrics={"hidden_pilots": 0.1}),
                          "--dump", isolate).stdout
        lines = [line for line in parse_lines(text) if "estimator" in line or "detector" in line]
        return lines, {path.name: path.read_bytes() for path in (program.folder / str(isolate)).glob("*.npy")}
    apart = run(True)
    assert len(results(apart[0], "mmse")) > 40 and "sparse.channel.npy" in apart[1]
    assert apart == run(False)


def test_each_mistake_is_named_and_harms_no_other(program):
    causes = {"crash": "Aborted (signal 6)", "crash_in_create": "Aborted (signal 6)", "exit": "exited with status 0",
              "hang": "within 0.5 s", "chatter": "within 0.5 s", "leak": "over 300 MB",
              "write_socket": "broken message", "miscount": "more paths than", "repoint": "changed a pointer",
              "write_frame": ""}  # a sanitizer changes the signal
    limits = {"hang": {"deadline_s": 0.5}, "chatter": {"deadline_s": 0.5}, "leak": {"memory_bytes": "300M"}}
    alone = program.lines(*analysis(program, ["sparse"]))
    done = program.call(*analysis(program, [*(unruly(deed, **limits.get(deed, {})) for deed in causes), "sparse"]))
    lines = parse_lines(done.stdout)
    assert done.returncode == 1 and results(lines, "sparse") == results(alone, "sparse")
    named = {line["plugin"]: line["message"] for line in events(lines, "set_aside")}
    assert named.keys() == causes.keys()
    for deed, cause in causes.items():
        assert cause in named[deed] and named[deed] in done.stderr


def test_what_it_prints_goes_to_standard_error(program):
    done = program.ok(*analysis(program, [unruly("print")]))
    assert "print: to stdout?[2J\nprint: to stderr, with no end\n" in done.stderr
    assert len(results(parse_lines(done.stdout), "print")) > 40 and "to std" not in done.stdout


def test_the_host_never_loads_an_outside_file(program):
    """Not even one that is named like ours."""
    shutil.copy(PROBES / "unruly.so", program.folder / "ls.so")
    program.env["UNRULY_ON_LOAD"] = "1"
    listing = program.ok("plugins")
    assert "unruly.so: it crashed" in listing.stderr and "\n  probe " in listing.stdout
    for args in (["plugins", "./ls.so"], ["plugins", "--verify", "unruly"], ["check", "--set", "estimators=./ls.so"]):
        done = program.call(*args)
        assert done.returncode == 2 and "it crashed: Aborted" in done.stderr
    assert program.call("check", "--set", "estimators={plugin: unruly, isolate: false}").returncode == -signal.SIGABRT


def test_check_and_verify_report_a_crash(program):
    done = program.call("check", "-c", program.config({**SCENE, "estimators": [unruly("crash_in_create")]}))
    assert done.returncode == 2 and "it crashed" in done.stderr
    done = program.call("plugins", "--verify", "unruly", "--set", "deed=crash_in_create")
    assert done.returncode == 1 and "FAIL    LTE: tested is set aside: it crashed" in done.stdout


@pytest.mark.parametrize("key", ["isolate", "deadline_s"])
def test_a_parameter_that_is_older_than_the_hosts_key_keeps_its_name(program, key):
    (program.folder / "mine.c").write_text((SOURCE / "tests/plugins/probe.c").read_text().replace(
        '.name = "mark"', f'.name = "{key}"'))
    subprocess.run(["cc", "-shared", "-fPIC", "-I", SOURCE / "core/include", "mine.c", "-o", "mine.so", "-lm"],
                   cwd=program.folder, check=True)
    # Were the key the host's, 0 would be out of range, or let the crash end the host.
    done = program.call(*analysis(program, [{"plugin": "./mine.so", key: 0, "fault": "crash", "after": 3},
                                            {"plugin": "./mine.so", key: 7, "name": "seven"}]))
    assert done.returncode == 1 and results(parse_lines(done.stdout), "seven")[-1]["figures"]["mark"] == 7


def test_a_sweep_keeps_the_others_results(program):
    def sweep(name, estimators, *more):
        done = program.call("sweep", "-c", program.config({**SCENE, "estimators": estimators}), "--vary",
                            "snr_db=10,20", "--trials", 1, "--frames", 4, "--warm-up", 4, "-o", name, *more)
        return done.returncode, "crash is set aside: it crashed" in done.stderr

    def rows(name):
        return list(csv.reader((program.folder / f"{name}.csv").open()))
    assert sweep("alone", ["ls"]) == (0, False)
    assert sweep("both", [unruly("crash"), "ls"]) == (1, True)
    for shard in ("1/2", "2/2"):
        assert sweep("part", [unruly("crash"), "ls"], "--shard", shard) == (1, True)
    assert program.call("sweep", "--merge", *program.folder.glob("part.*.json"), "-o", "merged").returncode == 1
    assert len(rows("alone")) > 2 and rows("both") == rows("merged") == rows("alone")


def test_saving_a_crashed_plugin_brings_it_back(program):
    mine = Path(shutil.copy(PROBES / "unruly.so", program.folder / "mine.so"))
    stream = Stream(program, [probe("kept"), {"plugin": "./mine.so", "deed": "crash"}])
    stream.capture()
    host = program.start("run", "-c", stream.path)
    aside = host.wait_line(lambda line: line.get("event") == "set_aside", "the crash")
    mine.write_bytes(mine.read_bytes())
    host.wait_line(lambda line: line.get("estimator") == "unruly", "its return", aside)
    assert host.stop() == 0
    calls = [line["figures"]["calls"] for line in results(host.lines(), "kept") if "frame" in line]
    assert calls == list(range(1, len(calls) + 1))


def test_no_process_outlives_a_killed_host(program):
    host = program.start(*analysis(program, [unruly("fork", deadline_s=1000), probe("idle")]))
    wait_for(lambda: "hanging" in host.err.read_text() and len(family(program, host)) == 3, "the fork")
    host.popen.kill()
    wait_for(lambda: not family(program, host), "them to die")


@pytest.mark.parametrize("isolate", [True, False])
@pytest.mark.parametrize("threads", [1, 2])
def test_a_hung_plugin_does_not_hold_off_sigterm(program, isolate, threads):
    args = analysis(program, ["ls", unruly("hang", isolate=isolate, deadline_s=1000)], threads=threads)
    host = program.start(*args)
    wait_for(lambda: "hanging" in host.err.read_text() + host.out.read_text(), "the hang")
    assert host.stop() in (1, -signal.SIGTERM)
    assert "not return" in host.err.read_text()
    wait_for(lambda: not family(program, host), "its process to die")


def test_a_limit_on_addresses_gives_results_or_the_reason(program):
    if is_sanitized():
        pytest.skip("a sanitizer reserves terabytes")
    args = analysis(program, ["sparse", "map", {"plugin": "joint", "every": 10}])
    expected = program.ok(*args).stdout
    program.env["OPENBLAS_NUM_THREADS"] = "2"  # whose threads would never get their buffers
    for megabytes in (200, 320, 500):
        host = program.start(*args, prefix=["prlimit", f"--as={megabytes << 20}"])
        if host.popen.wait(60) == 0:
            assert host.out.read_text() == expected
        else:
            assert host.popen.returncode == 1 and megabytes < 500
            assert re.search("memory|no room", host.err.read_text())
