"""Configuration files, names and .npy files, as users make them."""
import csv
import re
import resource

import numpy as np
import pytest

from driver import PROGRAM, SOURCE, parse_lines, results

SCENE = """\
# A scene with two paths
capture:
  source:
    plugin: sim
    sample_rate_hz: 1000000
    channels: 2
    snr_db: 25
    paths:
      - {delay_s: 0}
      - {delay_s: 0.000005, power_db: -6}
waveform:
  type: ofdm
  fft_size: 64
  sync: none
estimators:
  - plugin: map
    delay_window_s: [0, 0.000005]
    doppler_window_hz: [-1000, 1000]
metrics:
  threshold_db: 20
"""
AS_SAVED = {
    "byte-order mark": SCENE.encode("utf-8-sig"),
    "UTF-16 with CRLF": SCENE.replace("\n", "\r\n").encode("utf-16"),
    "unmarked UTF-16": SCENE.encode("utf-16-be"),
    "Latin-1": SCENE.replace("scene", "sc\xe8ne").replace("0.000005", "5 \xb5s").encode("latin-1"),
    "Shift JIS comment": SCENE.replace("scene", "\u83ef\u5815\u8868\u30b4\uff82\u3042").encode("cp932"),
    "upper case": SCENE.upper().encode(),
    "no-break spaces": SCENE.replace(" ", "\xa0").encode(),
    "units": SCENE.replace("1000000", "1 MS/s").replace("0.000005", "5 us").replace("1000", "1k").encode(),
    "exponents": SCENE.replace("1000000", "1e6").replace("0.000005", "5E-6").encode(),
}


def write(program, text, name="c.yaml"):
    (program.folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return name


def refusal(program, *args):
    done = program.call(*args)
    assert (done.returncode, done.stdout) == (2, ""), done.stderr
    return done.stderr


def test_files_as_people_save_them_give_the_clean_result(program):
    def outcome(text):
        program.ok("record", "r", "-c", write(program, text), "--seconds", 0.005, "--force")
        (line,) = results(program.lines("analyze", "r.sigmf-meta", "-c", "c.yaml", "--summary"), "map")
        return line
    clean = outcome(SCENE)
    assert clean["frames"] >= 4
    for label, text in AS_SAVED.items():
        assert outcome(text) == clean, label


@pytest.mark.parametrize("path", sorted((SOURCE / "configs").rglob("*.yaml")), ids=lambda path: path.stem)
def test_shipped_configuration_is_valid(program, path):
    if "soapy" in path.read_text() and "soapy" not in program.ok("plugins").stdout:
        pytest.skip("built without SoapySDR")
    assert "is valid" in program.ok("check", "-c", path).stderr


@pytest.mark.parametrize("old, new, message", [
    ("snr_db", "snr", "c.yaml:7: capture.source.snr: unknown key; did you mean 'snr_db'?"),
    ("power_db", "powr_db", "c.yaml:10: capture.source.paths.1.powr_db: unknown key; did you mean 'power_db'?"),
    ("-6}", "-6,5}", "c.yaml:10: power_db: '-6,5' is ambiguous"),
    ("plugin: map", "plugin: mpa", "c.yaml:16: estimators.0.plugin: no plugin 'mpa'; did you mean 'map'?"),
    ("plugin: map", "plugn: map", "c.yaml:16: estimators.0.plugn: unknown key; did you mean 'plugin'?"),
    ("plugin: map", "plugin: mmse", "c.yaml:16: estimators.0.plugin: 'mmse' is among the detectors"),
    ("metrics:", "  - map\nmetrics:", "c.yaml:19: estimators.1: 'map' is taken"),
    ("metrics:", "detectors: [{plugin: mrc, channel: mapp}]\nmetrics:",
     "c.yaml:19: detectors.0.channel: no estimator 'mapp' gives the channel; did you mean 'map'?"),
    ("metrics:", "array: {calibration: gone.json}\nmetrics:", "c.yaml:19: array.calibration: cannot read gone.json"),
    ("    sample_rate_hz: 1000000\n", "    sample_rate_hz: 1000000\n    interferers: [" + "{}, " * 33 + "]\n",
     "c.yaml:3: capture.source: "),
])
def test_a_mistake_is_located(program, old, new, message):
    assert message in refusal(program, "check", "-c", write(program, SCENE.replace(old, new)))


def test_check_tries_the_estimators_on_a_simulated_source(program):
    message = refusal(program, "check", "-c", write(program, SCENE), "--set",
                      "estimators={plugin: probe, fault: refuse}")
    assert "told to refuse" in message


def test_check_warns_of_missing_files_and_open_endpoints(program):
    text = ("capture:\n  source: {plugin: file, path: gone.sigmf-meta}\n  control_bind: tcp://*:6000\n"
            "output: {publish: 'tcp://0.0.0.0:6001'}\n")
    said = program.ok("check", "-c", write(program, text)).stderr
    assert "c.yaml:2: capture.source.path: warning: cannot read gone.sigmf-meta" in said
    assert "c.yaml:3: capture.control_bind: warning: open to the network" in said
    assert "c.yaml:4: output.publish: warning: open to the network" in said


def test_the_key_list_has_every_level(program):
    listed = re.findall(r"^  (\w+):", program.ok("check", "--keys").stdout, re.M)
    assert {"plugin_path", "threads", "bind", "spacing_m", "fft_size", "plugin", "every", "channel"} <= set(listed)


def laughs(levels, leaf):
    return f"a0: &a0 {leaf}\n" + "".join(f"a{i + 1}: &a{i + 1} [{', '.join([f'*a{i}'] * 9)}]\n" for i in range(levels))


OVER_THE_LIMIT = {
    "size": (lambda: "#" * (5 << 20), "limit of 4 MiB"),
    "nesting": (lambda: "[" * (4 << 20), "limit of 32"),
    "values": (lambda: "a: [" + "1," * 2_000_000 + "]", "limit of 250000"),
    "aliases": (lambda: laughs(30, "x"), "limit of 250000"),
    "aliased text": (lambda: f"threads: &a {'x' * 4000}\nplugin_path: [{'*a,' * 200_000}]", "4 MiB of text"),
    "anchors": (lambda: "".join(f"- &a{i} x\n" for i in range(1000)), "limit of 256 anchors"),
    "keys": (lambda: "".join(f"k{i}: 1\n" for i in range(200_000)), "limit of 256 keys"),
    "merges": (lambda: "a: &a {" + ", ".join(f"k{i}: 1" for i in range(250)) + "}\nb: {<<: [" + "*a," * 2000 + "]}",
               "limit of 250000"),
    "nested merges": (lambda: "a: &a {" + ", ".join(f"k{i}: 1" for i in range(250)) + "}\n"
                              "b: [" + ("{<<: " * 25 + "*a" + "}" * 25 + ",") * 900 + "]", "limit of 250000"),
    "directives": (lambda: "".join(f"%TAG !t{i}! x\n" for i in range(200_000)) + "---\n", "remove %TAG"),
    "folders": (lambda: f"plugin_path: [{', '.join(f'p{i}' for i in range(65))}]", "limit of 64 plugin folders"),
    "plugins": (lambda: "estimators: [" + ", ".join(f"{{plugin: ls, name: n{i}}}" for i in range(33)) + "]",
                "limit of 32 plugins"),
    "antennas": (lambda: f"array: {{positions_m: [{'[0, 0], ' * 257}]}}", "limit of 256 antennas"),
    "channels": (lambda: "capture: {source: {plugin: sim, channels: 1e6}}", "to 256"),
    "grid": (lambda: "waveform: {type: ofdm, fft_size: 131072, symbols: 4096}", "limit of 2^26"),
    "grid by antennas": (lambda: "capture: {source: {plugin: sim, channels: 256, sample_rate_hz: 1e6, paths: [{}]}}\n"
                                 "waveform: {type: ofdm, fft_size: 8192, symbols: 64}", "limit"),
}


def capped(program, *args):
    """Runs with 256 MB of data, and 5 s of processor time, which the machine's load does not use up."""
    def limit():
        resource.setrlimit(resource.RLIMIT_CPU, (5, 5))
        # A sanitizer reserves terabytes.
        if not re.search(rb"__[at]san_init", PROGRAM.read_bytes()):
            resource.setrlimit(resource.RLIMIT_DATA, (256 << 20, 256 << 20))
    program.env["OPENBLAS_NUM_THREADS"] = "1"
    return program.call(*args, preexec_fn=limit)


@pytest.mark.parametrize("case", OVER_THE_LIMIT)
def test_a_limit_is_refused_cheaply(program, case):
    make, message = OVER_THE_LIMIT[case]
    done = capped(program, "check", "-c", write(program, make()))
    assert done.returncode == 2 and message in done.stderr, done.stderr


def csi(n_subcarriers, **more):
    return {"waveform": {"type": "csi", "snapshot_interval_s": 1e-3,
                         "subcarrier_offsets_hz": [k * 1e5 for k in range(n_subcarriers)]},
            "estimators": ["ls"], **more}


def channel_state(shape):
    rng = np.random.default_rng(1)
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def test_a_huge_array_is_refused_before_it_is_read(program):
    with open(program.folder / "h.npy", "wb") as out:
        np.lib.format.write_array_header_1_0(out, {"descr": "<c16", "fortran_order": False, "shape": (1, 1 << 22, 8)})
        out.truncate(out.tell() + (16 << 25))
    done = capped(program, "analyze", "h.npy", "-c", program.config(csi(8)))
    assert done.returncode in (1, 2) and "256" in done.stderr, done.stderr


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("kind, version", [("<c8", 1), (">c8", 2), ("<c16", 3), (">c16", 1), (">f4", 3), ("<f8", 2)])
def test_numpy_files_go_in_and_come_out(program, kind, version, order):
    state = channel_state((5, 3, 8))
    state = np.array(state if "c" in kind else state.real, kind, order=order)
    with open(program.folder / "h.npy", "wb") as out:
        np.lib.format.write_array(out, state, (version, 0))
    program.ok("analyze", "h.npy", "-c", program.config(csi(8)), "--summary", "--dump", "d")
    dumped = np.load(program.folder / "d/ls.channel.npy")
    assert (dumped.dtype, dumped.shape) == (np.complex64, (5, 1, 3, 1, 8))
    # Every element is a pilot, so least squares gives the input back, to single precision.
    np.testing.assert_allclose(dumped[:, 0, :, 0], state, atol=1e-5)


@pytest.mark.parametrize("save, message", [
    (lambda out: np.save(out, np.ones((2, 1, 8), np.int16)), "astype"),
    (lambda out: np.save(out, np.array([{}], object)), "astype"),
    (lambda out: np.save(out, np.ones((0, 1, 8), complex)), "none empty"),
    (lambda out: (np.save(out, np.ones((4, 1, 8), complex)), out.truncate(out.tell() - 1)), "3 of its 4"),
])
def test_other_numpy_files_are_named(program, save, message):
    with open(program.folder / "h.npy", "wb") as out:
        save(out)
    done = program.call("analyze", "h.npy", "-c", program.config(csi(8)))
    assert done.returncode in (1, 2) and "h.npy" in done.stderr and message in done.stderr, done.stderr


def test_names_stay_text(program):
    names = ["../../up", "/etc/x", "..", "-rf", "=1+1", "@a", 'a","b', "a\\b", "%s%n", "%2F", "/", "$(id)`id`", "1e3",
             "\u00e9t\u00e9", "x" * 63, "/" * 63, "a\x1b[2J\nb", "\u534e\u6587", "\U0001f4e1"]
    np.save(program.folder / "h.npy", channel_state((2, 1, 8)))
    config = program.config(csi(8, estimators=[{"plugin": "ls", "name": name} for name in names]))
    done = program.ok("analyze", "h.npy", "-c", config, "--summary", "--csv", "o.csv", "--dump", "a/b/d")
    assert [line["estimator"] for line in parse_lines(done.stdout) if "estimator" in line] == names
    with open(program.folder / "o.csv", newline="", encoding="utf-8") as table:
        # The apostrophe keeps a spreadsheet from running a formula.
        assert [row["estimator"] for row in csv.DictReader(table)] == ["'" * (n[0] in "=+-@") + n for n in names]
    files = list((program.folder).rglob("*.channel.npy"))
    assert len(files) == len(names) and {f.parent for f in files} == {program.folder / "a/b/d"}
    assert all(min(f.name) >= " " and f.name[0] not in ".-" for f in files)


def test_a_message_carries_no_control_codes(program):
    assert "\x1b" not in refusal(program, "check", "-c", write(program, '"\\e[2Jkey": 1'))
