"""Estimators in Python."""
import sys
import textwrap

import numpy as np
import pytest
from pytest import approx

from driver import SOURCE, events, parse_lines, results
from live import Stream, probe
from test_isolation import SCENE, analysis
from test_sweep import table

EXAMPLE = SOURCE / "examples/interpolate.py"


@pytest.fixture(autouse=True)
def interpreter(program):
    program.env["FADESCOPE_PYTHON"] = sys.executable


def write(program, estimate, name="mine", init="def __init__(self, layout): self.layout = layout"):
    """A class whose estimate() has this body."""
    body = textwrap.indent(textwrap.dedent(estimate), "    ")
    members = textwrap.indent(f"{textwrap.dedent(init)}\ndef estimate(self, frame):\n{body}", "    ")
    (program.folder / f"{name}.py").write_text(f"import numpy as np\nclass Estimator:\n{members}\n")
    return f"./{name}.py"


def test_the_example_measures_the_channel_and_feeds_a_detector(program):
    lines = program.lines(*analysis(program, [str(EXAMPLE), "sparse"], detectors=["mrc"]), "--summary", "--dump", "d")
    mine, sparse = (np.load(program.folder / f"d/{name}.channel.npy") for name in ("interpolate", "sparse"))
    # Noise at -25 dB, and the error of straight lines between pilots 90 kHz apart on a path at 2 us.
    assert 10 * np.log10(np.mean(abs(mine - sparse) ** 2) / np.mean(abs(sparse) ** 2)) < -17
    # Two paths 2 us apart at 0 and -6 dB, on a band that barely resolves them.
    assert results(lines, "interpolate")[0]["rms_delay_spread_s"] == approx(0.8e-6, rel=0.25)
    assert results(lines, "mrc")[0]["frames"] == len(mine) > 40


def test_keys_paths_figures_lag_and_views(program):
    plugin = write(program, init='''
        figure_names, lag_frames = ["views", "unknown"], 2
        def __init__(self, layout, gap_s=1e-6, Count=3, on=False, label="a", free=None, **more):
            assert (gap_s, Count, on, label, free) == (2e-6, 4, True, "5", [1, 2.5, "x"])
            assert more == {"extra": {"at_hz": 3000}} and layout.positions_m[1, 0] - layout.positions_m[0, 0] == 0.083
            self.gap_s, self.seen = gap_s, []
        ''', estimate='''
        if frame:
            arrays = frame.received, frame.pilots
            self.seen.append((frame.index, not any(a.flags.owndata or a.flags.writeable for a in arrays)))
            if len(self.seen) <= 2:
                return None
        index, views = self.seen.pop(0)
        rows = [{"delay_s": 0, "power_lin": 1, "doa_deg": 25}, {"delay_s": self.gap_s, "power_lin": 1}]
        columns = {"delay_s": np.array([0, self.gap_s]), "power_lin": [1, 1], "doa_deg": [25, np.nan]}
        return {"paths": rows if index % 2 else columns, "noise_power_lin": 0.02, "note": f"frame {index}",
                "figures": {"views": views}, "doubts": ["unexplained"]}
        ''')
    entry = {"plugin": plugin, "gap_s": "2 us", "count": 4, "on": True, "label": 5, "free": [1, 2.5, "x"],
             "extra": {"at_hz": "3 kHz"}}
    lines = program.lines(*analysis(program, [entry, "ls"]))
    mine = [line for line in results(lines, "mine") if "frame" in line]
    assert [line["frame"] for line in mine] == [line["frame"] for line in results(lines, "ls") if "frame" in line]
    for line in mine:
        assert line["note"] == f"frame {line['frame']}" and line["figures"] == {"views": 1, "unknown": None}
        assert line["rms_delay_spread_s"] == approx(1e-6) and line["doa_deg"] == approx(25)
        assert "unexplained" in line["flags"]
    assert not events(lines, "warning")


def test_spectra_maps_and_a_profile_reach_the_host_in_order(program):
    """The profile has equal paths 2 us apart, on each antenna."""
    plugin = write(program, '''
        moments = np.zeros((1, 2, 3, 32))
        moments[:, :, 0] = 1e-6
        moments[:, :, 0, [8, 12]] = 1
        profile = dict(first_s=-4e-6, step_s=0.5e-6, resolution_s=0.5e-6, n_snapshots=8, noise_moment=0,
                       ambiguity_s=0, signal_power_lin=2, moments=moments)
        picture = dict(delay_first_s=0, delay_last_s=1e-6, first=-90, last=90, power=np.ones((64, 64)))
        return {"profile": profile, "angle_spectrum": np.ones(360), "delay_angle": picture, "delay_doppler": picture,
                "paths": {"delay_s": [0, 2e-6], "power_lin": [1, 1]}, "link_power": np.ones((2, 1, 2))}
        ''')
    line = results(program.lines(*analysis(program, [plugin]), "--summary"), "mine")[0]
    assert line["rms_delay_spread_s"] == approx(1e-6, rel=0.01)


def test_each_mistake_is_named_and_harms_no_other(program):
    mistakes = {
        "raises": ("raise ValueError('on purpose')", "mine.py, line 6, in estimate: ValueError: on purpose"),
        "hangs": ("__import__('time').sleep(1000)", "within 0.5 s"),
        "shape": ("return {'channel': frame.received}", "channel has the shape (2, 14, 72); it must be (1, 2, 14, 72)"),
        "typo": ("return {'chanel': 0}", "did you mean 'channel'?"),
        "imaginary": ("return {'paths': [{'power_lin': 1j}]}", "power_lin holds complex128"),
        "many": ("return {'paths': {'power_lin': np.ones(129)}}", "129 paths, and the limit is 128"),
        "writes": ("frame.received[0] = 0", "read-only"),
    }
    body = "".join(f"if self.deed == '{name}': {code}\n" for name, (code, _) in mistakes.items())
    plugin = write(program, "self.last = frame.received[0]\n" + body,
                   init="def __init__(self, layout, deed): self.deed = deed")
    entries = [{"plugin": plugin, "name": name, "deed": name, "deadline_s": 0.5 if name == "hangs" else 100}
               for name in [*mistakes, "keeps"]]
    done = program.call(*analysis(program, [*entries, "ls"]))
    lines = parse_lines(done.stdout)
    named = {line["plugin"]: line["message"] for line in events(lines, "set_aside")}
    assert done.returncode == 1 and named.keys() == mistakes.keys()
    for name, (_, cause) in mistakes.items():
        assert cause in named[name]
    assert "raises: Traceback" in done.stderr and 'mine.py", line 7 in estimate' in done.stderr
    assert "keeps: it keeps a view of a frame" in done.stderr
    assert results(lines, "ls") == results(program.lines(*analysis(program, ["ls"])), "ls")


@pytest.mark.parametrize("source, keys, message", [
    ("def broken(:", "", "SyntaxError: invalid syntax (mine.py, line 1)"),
    ("import no_such_module", "", "mine.py, line 1, in <module>: ModuleNotFoundError"),
    ("x = 1", "", "it needs a class Estimator"),
    (None, "tapz: 1", "did you mean 'taps'?"),
    (None, "isolate: false", "always runs in a process of its own"),
    (None, "python: ./absent", "cannot start ./absent: No such file"),
    (None, "python: ./bare", "cannot import NumPy; install it"),
])
def test_a_file_that_cannot_run_is_refused_with_the_cause(program, source, keys, message):
    write(program, "pass", init="def __init__(self, layout, taps=3): pass")
    if source:
        (program.folder / "mine.py").write_text(source)
    (program.folder / "bare").write_text(f'#!/bin/sh\nexec env -u PYTHONPATH "{sys.executable}" -S "$@"\n')
    (program.folder / "bare").chmod(0o755)
    done = program.call("check", "--set", f"estimators=[{{plugin: mine.py, {keys}}}]")
    assert done.returncode == 2 and message in done.stderr


def test_it_is_found_by_name_and_no_other_script_is_run(program):
    write(program, "pass", init='"""My help."""\ndef __init__(self, layout, window_s=5e-6, free=None): pass')
    (program.folder / "script.py").write_text("open('ran', 'w')")
    program.env["FADESCOPE_PLUGIN_PATH"] = "."
    assert "  mine      My help.\n" in program.ok("plugins").stdout
    assert "window_s: 5e-06  (number s)" in program.ok("plugins", "mine").stdout
    assert not (program.folder / "ran").exists() and not (program.folder / "__pycache__").exists()


def test_each_station_has_its_own_instance(program):
    config = {"capture": {"source": {"plugin": "sim", "snr_db": 30, "other_transmitters": [{"power_db": -3}]}},
              "waveform": {"type": "wifi"}}
    program.ok("record", "air", "-c", program.config(config), "--seconds", 0.02)
    counter = write(program, "self.n += 1\nreturn {'figures': {'n': self.n}}",
                    init="figure_names = ['n']\ndef __init__(self, layout): self.n = 0")
    config["estimators"] = [counter, "ls", {"plugin": "ls", "name": "apart", "isolate": True}]
    lines = [line for line in program.lines("analyze", "air", "-c", program.config(config)) if "frame" in line]
    assert [{**line, "estimator": "ls"} for line in results(lines, "apart")] == results(lines, "ls")
    counts = {}
    for line in results(lines, "mine"):
        counts.setdefault(line["transmitter"], []).append(line["figures"]["n"])
    assert len(counts) == 2 and all(seen == list(range(1, len(seen) + 1)) for seen in counts.values())


def test_a_sweep_scores_it(program):
    program.ok("sweep", "-c", program.config({**SCENE, "estimators": [str(EXAMPLE)]}), "--vary", "snr_db=0",
               "--trials", 2, "--frames", 20, "--warm-up", 0, "--metric", "nmse_db")
    # Straight lines between pilots keep two thirds of their noise, and all of it at the band's edges.
    assert table(program)[0, "interpolate", "nmse_db"][0] == approx(-1.5, abs=0.7)


def test_saving_reloads_it_and_a_file_that_hangs_stops_nothing(program):
    def save(mark):
        write(program, f"return {{'figures': {{'mark': {mark}}}}}", init="figure_names = ['mark']")

    def wait(matches, what):
        seen.append(host.wait_line(matches, what, seen[-1]) + 1)
    seen = [0]
    save("(")
    stream = Stream(program, [probe("kept")])
    stream.capture()
    host = program.start("run", "-c", stream.path)
    wait(lambda line: line.get("estimator") == "kept", "the start")
    stream.save([probe("kept"), "./mine.py"])
    wait(lambda line: "SyntaxError" in line.get("message", ""), "the refusal")
    save(1)
    wait(lambda line: line.get("figures") == {"mark": 1}, "the first version")
    (program.folder / "mine.py").write_text("import time\nopen('hanging', 'w')\ntime.sleep(1000)")
    wait(lambda line: (program.folder / "hanging").exists(), "the hanging version")
    seen.append(len(host.lines()))
    wait(lambda line: line.get("figures") == {"mark": 1}, "the first version to go on")
    assert len(events(host.lines(), "error")) == 1
    save("1 / 0")
    wait(lambda line: "ZeroDivisionError" in line.get("message", ""), "its exception")
    save(2)
    wait(lambda line: line.get("figures") == {"mark": 2}, "the second version")
    assert host.stop() == 0
