"""Installing, writing a plugin outside the tree, and the promise that ABI 1 goes on loading."""
import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
from pytest import approx

from driver import BUILD, SOURCE, results
from live import Terminal

FROZEN = BUILD / "tests/abi1"


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def see_on_the_dashboard(program, name, file):
    terminal = Terminal(program)
    try:
        terminal.start("demo", "--set", f"estimators=[{file}]")
        terminal.wait(r"Delay spread.*\d+(\.\d+)? [nuµ]s")
        terminal.wait(name)
        terminal.press("q")
        assert terminal.ending() == 0
    finally:
        terminal.close()


def test_from_a_git_url_to_a_new_estimator_on_the_dashboard(program):
    if not (SOURCE / ".git").exists():
        pytest.skip("this is no git checkout")
    folder, prefix = program.folder, program.folder / "any prefix"
    run("git", "clone", "-q", "--depth=1", SOURCE.as_uri(), folder / "clone")
    run("meson", "setup", folder / "first", folder / "clone", "-Dtests=disabled")
    run("meson", "dist", "-C", folder / "first", "--no-tests", "--formats=gztar")
    shutil.unpack_archive(next(folder.glob("first/meson-dist/*.tar.gz")), folder / "dist")
    run("meson", "setup", folder / "second", next(folder.glob("dist/*")), "-Dtests=disabled", "-Doptimization=0",
        f"--prefix={prefix}", "--libdir=lib")
    run("meson", "install", "-C", folder / "second")
    for name in ["clone", "first", "dist", "second"]:
        shutil.rmtree(folder / name)
    for name in ["man/man1/fadescope.1", "bash-completion/completions/fadescope", "fadescope/configs/lte.yaml"]:
        assert (prefix / "share" / name).is_file()

    example = shutil.copy(prefix / "share/fadescope/examples/nearest.c", folder)
    program.env = {**os.environ, "PKG_CONFIG_PATH": str(prefix / "lib/pkgconfig"), "FADESCOPE_PYTHON": sys.executable}
    program.path = prefix / "bin/fadescope"
    compile_command = re.search(r"cc -shared.*", open(example, encoding="utf-8").read())[0]
    # eval undoes pkg-config's escaping of the space in the prefix.
    run("bash", "-c", f"eval {compile_command}", cwd=folder, env=program.env)
    assert " 0 failed" in program.ok("plugins", "--verify", "./nearest.so").stdout
    see_on_the_dashboard(program, "nearest", "./nearest.so")
    shutil.copy(prefix / "share/fadescope/examples/interpolate.py", folder)
    assert " 0 failed" in program.ok("plugins", "--verify", "./interpolate.py").stdout
    see_on_the_dashboard(program, "interpolate", "./interpolate.py")


def test_plugins_of_abi_1_still_work(program):
    config = program.config({
        "plugin_path": [str(FROZEN)], "capture": {"source": {"plugin": "frozen_source"}},
        "waveform": {"type": "ofdm", "fft_size": 64, "cp_length": 16, "subcarriers": 8, "symbols": 1, "sync": "none"},
        "estimators": [{"plugin": "frozen_estimator", "delay_s": "40 us"}], "detectors": ["frozen_detector"]})
    program.ok("record", "got", "-c", config)
    lines = program.lines("analyze", "got", "-c", config, "--dump", "arrays")
    last = results(lines, "frozen_estimator")[-1]
    assert (last["frame"], last["doa_deg"]) == (9, 30)
    assert last["rms_delay_spread_s"] == approx(20e-6) and last["snr_db"] == approx(10 * np.log10(2 / 0.01))
    assert last["figures"] == approx({"middle": 4, "place": 0.125e9, "data": 6 * 80 / 64e3, "slip": 0})
    assert results(lines, "frozen_detector")[-1]["sinr_after_db"] == approx(7)
    assert np.array_equal(np.load(program.folder / "arrays/frozen_detector.llr.npy"), np.full((10, 6, 1, 2), 3))


def test_the_library_keeps_every_function_of_abi_1():
    text = "".join(header.read_text() for header in (SOURCE / "tests/abi1/fadescope").glob("*.h"))
    promised = set(re.findall(r"^FADE_EXPORT [^(;]*\b(fade_\w+)\(", text, re.MULTILINE))
    assert len(promised) > 50
    assert promised <= set(run("nm", "-D", "--defined-only", BUILD / "core/libfadescope.so").split())


@pytest.mark.parametrize("header", sorted((SOURCE / "core/include/fadescope").glob("*.h")), ids=lambda path: path.name)
def test_a_public_header_compiles_alone(header):
    assert not run("cc", "-std=c11", "-Wall", "-Wextra", "-Wconversion", "-Werror", "-fsyntax-only",
                   "-I", header.parents[1], "-xc", header)


@pytest.mark.parametrize("name", ["ls", "sparse", "map", "average", "joint", "music",
                                  "mrc", "irc", "whiten", "rake", "mmse", "mld", "qrm"])
def test_a_shipped_plugin_passes_verification(program, name):
    said = program.ok("plugins", "--verify", name).stdout
    assert " 0 failed" in said and "tested cannot" not in said


def test_verification_finds_a_wrong_channel(program):
    done = program.call("plugins", "--verify", FROZEN / "frozen_estimator.so")
    assert done.returncode == 1 and re.search(r"FAIL +a known channel: channel error", done.stdout)


def test_completion_offers_commands_and_options(program):
    def offers(*words):
        script = (f'source {SOURCE}/packaging/fadescope.bash; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1)); '
                  '_fadescope "$1" "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}"; echo "${COMPREPLY[@]}"')
        return run("bash", "-c", script, "bash", program.path, *words).split()
    assert offers("ca") == ["capture", "calibrate"]
    assert offers("sweep", "--sh") == ["--shard"]
