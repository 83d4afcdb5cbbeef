"""The dashboard in a real terminal."""
import json
import os
import re
import shutil
import signal
from pathlib import Path

import pytest

from driver import SOURCE, free_endpoint, wait_for
from live import Stream, children, is_running, probe, terminal_fixture  # noqa: F401

SPARSE, JOINT = {"plugin": "sparse"}, {"plugin": "joint", "every": 4}
COLOUR = r"\x1b\[(\d+;)*3[0-7]m"


def watch(program, terminal, estimators, *args, env=(), **sections):
    stream = Stream(program, estimators, **sections)
    stream.capture()
    terminal.start("run", "-c", stream.path, *args, env=env)
    return stream


def test_views_keys_and_sizes(program, terminal):
    watch(program, terminal, [SPARSE, JOINT], detectors=[{"plugin": "mrc"}])
    # Two paths 40 us and 3 dB apart: 40 sqrt(p (1 - p)) = 18.9 us, with p = 0.334.
    terminal.wait(r"Delay spread +1[89]\.\d us +true 18\.9 us")
    # |1 - p + p exp(2 pi j f 40 us)| falls to one half at 9.26 kHz.
    terminal.wait(r"Coherence BW +9\.\d\d kHz +true 9\.2\d kHz +rule of thumb 1[01]\.\d kHz")
    terminal.wait(r"DOA +(19|20)\.\d deg +true 20\.0 deg +95%: (\d+\.\d to |\+-)\d+\.\d+ deg")
    assert re.search("[\u2801-\u28ff]", terminal.screen()) and re.search(COLOUR, terminal.screen("-e"))
    for key, text in [("2", "tx 0 to rx 0: sparse"), ("a", "tx 0 to rx 1: sparse"), ("e", "rx 1: joint"),
                      ("Tab", "Delay and angle: joint"), ("Right", "Compass: joint"), ("5", r"EVM \d"),
                      ("6", "Spectrum, rx 1"), ("7", ">joint"), ("Up", ">sparse"), ("8", "locked"),
                      ("?", "edit and save"), ("Escape", "Events")]:
        terminal.press(key)
        terminal.wait(text)
    terminal.resize(160, 48)
    terminal.wait("┌ Events, newest first ─{136}┐")
    terminal.resize(79, 24)
    terminal.wait("needs 80 x 24, and this terminal is 79 x 24")
    terminal.resize(80, 24)
    terminal.wait("┌ Events, newest first ─{56}┐")
    terminal.press("q")
    assert terminal.ending() == 0


@pytest.mark.parametrize("args, env", [(["--ascii"], ["NO_COLOR=1"]), ([], ["LANG=C", "TERM=vt100"])])
def test_plain_terminals(program, terminal, args, env):
    watch(program, terminal, [SPARSE], *args, env=env)
    terminal.wait(r"\+ Delay profile: sparse -+\+")
    assert terminal.screen().isascii() and not re.search(COLOUR, terminal.screen("-e"))
    terminal.press("q")
    assert terminal.ending() == 0


def test_pause_snapshot_and_record(program, terminal):
    watch(program, terminal, [SPARSE])
    terminal.wait("Delay profile: sparse")
    terminal.press("p")
    terminal.wait("PAUSED")
    frozen = terminal.screen().splitlines()[:20]
    terminal.press("r")
    terminal.wait("RECORDING")
    wait_for(lambda: any(f.stat().st_size > 1e6 for f in program.folder.glob("*.sigmf-data")), "samples")
    terminal.press("r")
    recording = terminal.wait(r"saved (\S+\.sigmf-meta)")[1]
    terminal.press("s")
    snapshot = json.loads((program.folder / terminal.wait(r"saved (\S+\.json)")[1]).read_text())
    assert terminal.screen().splitlines()[:20] == frozen
    assert f"{snapshot['results'][0]['rms_delay_spread_s'] * 1e6:.1f} us " in frozen[3]
    summary = program.lines("analyze", recording, "-c", "config.yaml", "--summary")[-1]
    assert summary["rms_delay_spread_s"] == pytest.approx(18.9e-6, rel=0.05)
    terminal.press("p")
    terminal.wait_gone("PAUSED")


def test_swapping_by_file_and_by_key(program, terminal):
    stream = watch(program, terminal, [SPARSE], detectors=[{"plugin": "mrc"}])
    terminal.wait("LOCKED")
    terminal.press("7")
    stream.save([SPARSE, probe("slow", sleep_s=0.2), probe("bad", fault="nan")])
    terminal.wait(r"slow skips \d+% of frames +bad is set aside")
    terminal.wait("bad +set aside: it gave a path that is not finite")
    stream.save([{"plugin": "sparse", "max_tap": 3}])
    terminal.wait(r"(?s)nothing was changed.*max_taps.*EDIT REFUSED")
    terminal.press("Space")
    terminal.wait(r"not\s+in\s+force")
    stream.save([SPARSE])
    terminal.wait_gone("EDIT REFUSED")
    terminal.press("Space")
    terminal.wait("sparse +off")
    terminal.wait("mrc +no channel: sparse is not running")
    terminal.press("Space")
    terminal.wait(r"sparse +1[89]\.\d us")
    terminal.press("Enter", "Enter", "0", "Enter")
    terminal.wait("nothing was changed")
    terminal.press("Enter", "3", "Enter")
    terminal.wait(r">every +3")


def test_a_link_that_comes_late_and_is_lost(program, terminal):
    stream = Stream(program, [SPARSE])
    terminal.start("run", "-c", stream.path)
    terminal.wait("Waiting for samples from " + stream.settings["input"]["connect"])
    capture = stream.capture()
    terminal.wait("Delay profile: sparse")
    capture.popen.kill()
    terminal.wait("Link STALE +no samples for")
    terminal.wait("STALE Delay profile")
    stream.capture()
    terminal.wait("Link LIVE")
    terminal.wait_gone("STALE")


def test_hostile_names_stay_text(program, terminal):
    name = "\x1b]2;owned\x07\x1b[2J\x9b"
    stream = watch(program, terminal, [probe(name, fault="error")])
    terminal.wait(r"\?\]2;owned\?\?\[2J\? is set aside")
    stream.save([probe(name, fault="crash", isolate=False)])
    terminal.wait(r"crashed inside the plugin \?\]2;owned")
    assert terminal.ending() == 128 + signal.SIGSEGV
    assert terminal.value("pane_title") != "owned"


def test_quitting_does_not_wait_for_a_hung_plugin(program, terminal):
    watch(program, terminal, [SPARSE, probe("stuck", fault="hang")])
    terminal.wait("stuck skips")
    terminal.wait("Delay profile: sparse")
    terminal.press("q")
    assert terminal.ending() == 0


@pytest.mark.parametrize("how", ["q", "C-c", signal.SIGTERM, signal.SIGQUIT, "hang-up", "capture dies"])
def test_the_demo_leaves_nothing_behind(terminal, how):
    terminal.start("demo", "interferer")
    terminal.wait("LOCKED")
    host = terminal.pid()
    [capture] = children(host)
    words = Path(f"/proc/{capture}/cmdline").read_text().split("\0")
    folder = Path(words[words.index("-c") + 1]).parent
    if how == "hang-up":
        terminal.close()
    elif how == "capture dies":
        os.kill(capture, signal.SIGKILL)
        assert terminal.ending() == 1 and "the capture ended with signal 9" in terminal.screen()
    elif isinstance(how, str):
        terminal.press(how)
        assert terminal.ending() == 0
    else:
        os.kill(host, how)
        assert terminal.ending() == (0 if how == signal.SIGTERM else 128 + how)
    wait_for(lambda: not is_running(host) and not is_running(capture), "both processes to end")
    if how == signal.SIGQUIT:  # which asks for no cleaning up
        shutil.rmtree(folder)
    assert not folder.exists()


def test_every_scene_gives_results(program):
    names = [line.split()[0] for line in program.ok("demo", "--list").stdout.splitlines()]
    assert sorted(names) == sorted(path.stem for path in (SOURCE / "configs/demo").glob("*.yaml"))
    for name in names:
        demo = program.start("demo", name)
        demo.wait_line(lambda line: line.get("snr_db") is not None, f"a result of {name}")
        assert demo.stop() == 0
        assert not [line for line in demo.lines() if line.get("event") in ("set_aside", "error")]


def test_a_real_cell_looped(program, terminal):
    recording = SOURCE.parent / "shared/data/lte/1815_20mhz.sigmf-meta"
    if not recording.exists():
        pytest.skip(f"needs {recording}")
    endpoint = free_endpoint()
    source = {"plugin": "file", "path": str(recording), "loop": True}
    config = program.config({"capture": {"bind": endpoint, "source": source}, "input": {"connect": endpoint}})
    program.start("capture", "-c", config)
    terminal.start("run", "-c", config)
    terminal.wait("LOCKED +LTE cell 301")
    terminal.wait(r"Delay spread +(under )?[\d.]+ [nu]s")
    terminal.press("5")
    terminal.wait("MIB via sparse +CRC ok 100%")
