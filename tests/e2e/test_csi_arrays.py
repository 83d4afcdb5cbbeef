"""Sweeps and arrays: Touchstone, .npy, .npz and .mat, and the faults that arrays bring."""
import struct
import zlib

import numpy as np
import pytest

import csi_logs as logs
from csi_logs import analyze, has_the_room
from driver import results

SWEEP_HZ = 5e9 + 1e6 * np.arange(101)
WIFI_HZ = logs.tones_of(20)[0] * 312_500.0
MAT_HEADER = b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM"
ARRAY = {"geometry": "ula", "spacing_m": 0.03}


def swept(delay_s=700e-9):
    """The room after a flight that is most of the microsecond which the sweep spans."""
    return logs.GAINS @ np.exp(-2j * np.pi * np.outer(delay_s + logs.DELAYS_S, SWEEP_HZ))


def touchstone(values, head="# GHz S RI R 50\n", unit_hz=1e9, form="RI", per_line=4):
    """`values` is [parameter, point], in the file's order."""
    first = {"RI": values.real, "MA": abs(values), "DB": 20 * np.log10(abs(values))}[form]
    pairs = np.stack([first, values.imag if form == "RI" else np.angle(values, deg=True)], -1).swapaxes(0, 1)
    return head + "".join(f"{hz / unit_hz:.10g}" + "".join(
        f" {a:.6e} {b:.6e}" + "\n" * ((i + 1) % per_line == 0 or i + 1 == len(row)) for i, (a, b) in enumerate(row))
        for hz, row in zip(SWEEP_HZ, pairs))


def among(count, place, response=None):
    values = np.full((count, len(SWEEP_HZ)), 0.1 + 0j)
    values[place] = swept() if response is None else response
    return values


def version_2(ports, more=""):
    return (f"[Version] 2.0\n# Hz S RI R 50\n[Number of Ports] {ports}\n{more}[Number of Frequencies] 101\n"
            "[Reference] 50\n50\n[Begin Information]\n[Number of Ports] 9\n1 2 3\n[End Information]\n[Network Data]\n")


TWO_PORT = touchstone(among(4, 1))
SWEEPS = {
    "a.s2p": (TWO_PORT, None),
    "defaults.S2P": (touchstone(among(4, 1), "! made today\n#\n", form="MA"), None),
    "db.s1p": (touchstone(among(1, 0), "#khz  db s r 75 ! why\n", 1e3, "DB"), None),
    "reverse.s2p": (touchstone(among(4, 2)), "s12"),
    "three.s3p": (touchstone(among(9, 3), per_line=3), None),
    "twelve.s12p": (touchstone(among(144, 11 * 12 + 2)), "S12_3"),
    "unnamed.txt": (touchstone(among(16, 4)), None),
    "noise.s2p": (TWO_PORT + "5.0 0.7 0.6 69 0.4\n5.1 0.8 0.6 70 0.4\n", None),
    "commas.s2p": (TWO_PORT.replace(".", ","), None),
    "rows.ts": (touchstone(among(4, 2), version_2(2, "[Two-Port Data Order] 12_21\n"), 1, per_line=3) + "[End]\n",
                None),
    "lower.ts": (touchstone(among(6, 4), version_2(3, "[Matrix Format] Lower\n"), 1), "S23"),
    "upper.ts": (touchstone(among(6, 2), version_2(3, "[matrix format] upper\n"), 1), "S31"),
}


def is_the_sweep(line):
    return has_the_room(line) and line["paths"][0]["delay_s"] == pytest.approx(700e-9, abs=1e-10)


@pytest.mark.parametrize("name", SWEEPS)
def test_touchstone(program, name):
    text, parameter = SWEEPS[name]
    (program.folder / name).write_text(text)
    said, (line,) = analyze(program, name, waveform=parameter and {"parameter": [parameter]})
    assert is_the_sweep(line) and line["carrier_hz"] == 5.05e9 and "damaged" not in said


def test_a_damaged_sweep_keeps_its_other_rows(program):
    rows = TWO_PORT.splitlines(keepends=True)
    rows[20], rows[50] = rows[20].replace("e-01", "e-O1"), rows[50].rsplit(" ", 2)[0] + "\n"
    (program.folder / "a.s2p").write_text("".join(rows)[:-30])
    said, (line,) = analyze(program, "a.s2p")
    assert is_the_sweep(line) and "2 damaged" in said and "line 21" in said and "truncated" in said


@pytest.mark.parametrize("text, keys, message", [
    (TWO_PORT.replace(" S ", " Z "), {}, "Z-parameters"),
    (TWO_PORT.replace("RI", "XY"), {}, "'XY' is no option"),
    (TWO_PORT.split("\n", 1)[1], {}, "data before"),
    (TWO_PORT + TWO_PORT, {}, "line 104: the frequency"),
    (TWO_PORT, {"parameter": ["S31"]}, "no parameter 'S31'"),
    (version_2(10**9) + "1 2 3\n", {}, "1 to 256 ports"),
    ("# Hz S RI\n", {}, "no whole row"),
], ids=range(7))
def test_a_bad_sweep_is_named(program, text, keys, message):
    (program.folder / "a.s2p").write_text(text)
    done = program.call("analyze", "a.s2p", "-c", program.config({"waveform": keys}))
    assert done.returncode in (1, 2) and message in done.stderr, done.stderr


def test_sweeps_as_positions(program):
    (program.folder / "walk").mkdir()
    for place in (1, 2, 10):
        (program.folder / f"walk/{place}.s2p").write_text(touchstone(among(4, 1, swept(place * 30e-9))))
    for operands, places in ((["walk"], [1, 2, 10]), (["walk/10.s2p", "walk/1.s2p"], [10, 1])):
        lines = results(program.lines("analyze", *operands), "sparse")
        assert [line["paths"][0]["delay_s"] for line in lines] == pytest.approx(np.array(places) * 30e-9, abs=1e-10)
        assert all(map(has_the_room, lines))


def test_sweeps_as_the_elements_of_an_array(program):
    for element in range(4):
        nearer_s = element * 0.03 * np.sin(np.radians(25)) / 299792458
        (program.folder / f"{element}.s2p").write_text(touchstone(among(4, 1, swept(100e-9 - nearer_s))))
    line, = analyze(program, ".", waveform={"files": "elements"}, array=ARRAY, estimators=["joint"])[1]
    assert line["doa_deg"] == pytest.approx(25, abs=0.5)


def mat_element(name, value):
    """Of MATLAB's version 5 format. A dict is a structure."""
    def tagged(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    if isinstance(value, dict):
        kind, shape = 2, (1, 1)
        body = (struct.pack("<HHI", 5, 4, 32) + tagged(1, b"".join(key.encode().ljust(32, b"\0") for key in value))
                + b"".join(mat_element("", field) for field in value.values()))
    else:
        value = np.atleast_2d(value)
        kind, shape = 6 | 0x800 * np.iscomplexobj(value), value.shape
        body = b"".join(tagged(9, part.astype("<f8").tobytes("F"))
                        for part in (value.real, value.imag)[:1 + (kind > 6)])
    return tagged(14, tagged(6, struct.pack("<II", kind, 0)) + tagged(5, struct.pack(f"<{len(shape)}i", *shape))
                  + tagged(1, name.encode()) + body)


def save_mat(path, **variables):
    packed = [zlib.compress(mat_element(*item)) for item in variables.items()]
    path.write_bytes(MAT_HEADER + b"".join(struct.pack("<II", 15, len(item)) + item for item in packed))


def save(program, kind, **variables):
    {"mat": save_mat, "npz": np.savez_compressed}[kind](program.folder / f"a.{kind}", **variables)
    return f"a.{kind}"


TAPS = np.fft.ifft(np.fft.ifftshift(swept()))
ARRAYS = {
    "hertz": ({"S21": swept(), "x": SWEEP_HZ.astype(np.int64), "power": 3.0}, None, 1),
    "columns": ({"H": np.tile(swept()[:, None], 3), "f": SWEEP_HZ / 1e9, "position": np.arange(3.0)}, None, 3),
    "descending": ({"H": swept()[::-1], "freqMHz": SWEEP_HZ[::-1] / 1e6, "index": np.arange(101.0)}, None, 1),
    "taps": ({"cir": np.tile(TAPS, (2, 3, 1)), "delay_ns": np.arange(101) / 0.101}, None, 2),
    "taps by key": ({"cir": TAPS}, {"tap_interval_s": 1 / 101e6, "bandwidth_hz": 80e6}, 1),
    "chosen": ({"H": np.tile(swept()[:, None], (2, 1, 5)), "G": TAPS, "a": SWEEP_HZ / 1e3, "b": SWEEP_HZ},
               {"variable": "H", "axis": "a", "axis_unit": "kHz", "dimensions": ["rx", "subcarrier", "time"]}, 5),
}


@pytest.mark.parametrize("kind", ["mat", "npz"])
@pytest.mark.parametrize("case", ARRAYS)
def test_arrays(program, kind, case):
    variables, keys, frames = ARRAYS[case]
    said, (line,) = analyze(program, save(program, kind, **variables), waveform=keys)
    assert is_the_sweep(line) and line["frames"] == frames and ("in GHz" in said) == (case == "columns")


def test_a_matlab_structure(program):
    assert is_the_sweep(analyze(program, save(program, "mat", vna={"freq": SWEEP_HZ, "S21": swept()}))[1][0])


@pytest.mark.parametrize("kind", ["mat", "npz"])
@pytest.mark.parametrize("variables, words", [
    ({"S21": swept(), "S11": swept(), "f": SWEEP_HZ}, ["waveform.variable", "S21 (complex", "S11 (complex", "f (real"]),
    ({"H": swept(), "f1": SWEEP_HZ, "f2": 2 * SWEEP_HZ}, ["waveform.axis", "f2 (real"]),
    ({"H": swept(), "x": np.arange(101.0)}, ["waveform.axis_unit"]),
    ({"H": swept()}, ["subcarrier_offsets_hz", "tap_interval_s"]),
])
def test_a_choice_is_asked_for(program, kind, variables, words):
    done = program.call("analyze", save(program, kind, **variables))
    assert done.returncode == 2 and all(word in done.stderr for word in words), done.stderr


@pytest.mark.parametrize("kind", ["mat", "npz"])
def test_a_cut_file_is_named(program, kind):
    path = program.folder / save(program, kind, f=SWEEP_HZ, H=swept())
    path.write_bytes(path.read_bytes()[:-200])
    done = program.call("analyze", path)
    assert done.returncode in (1, 2) and "cut short" in done.stderr, done.stderr


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("at, claim", [(16, 1), (32, 1 << 30), (36, 3), (60, 1), (68, 1 << 30), (172, 150)],
                         ids=["cell", "rows", "columns", "name length", "names", "values"])
def test_a_matlab_structure_that_claims_more_than_it_holds(program, compressed, at, claim):
    element = bytearray(mat_element("vna", {"freq": SWEEP_HZ, "S21": swept()}))
    struct.pack_into("<I", element, at, claim)
    packed = zlib.compress(element)
    (program.folder / "a.mat").write_bytes(MAT_HEADER + (struct.pack("<II", 15, len(packed)) + packed
                                                         if compressed else element))
    done = program.call("analyze", "a.mat")
    assert done.returncode in (1, 2) and "damaged" in done.stderr, done.stderr


@pytest.mark.parametrize("kind", ["mat", "npz"])
def test_a_changed_bit_in_a_compressed_file_is_no_figure(program, kind):
    path = program.folder / save(program, kind, f=SWEEP_HZ, H=swept())
    data = bytearray(path.read_bytes())
    data[-600] ^= 4
    path.write_bytes(data)
    done = program.call("analyze", path)
    assert done.returncode in (1, 2) and "damaged" in done.stderr, done.stderr


def packets(freqs_hz=WIFI_HZ, n_rx=1, count=40, **paths):
    rng = np.random.default_rng(3)
    return rng, np.array([logs.room(rng, freqs_hz, 1, n_rx, **paths)[0] for _ in range(count)])


def analyze_packets(program, values, freqs_hz=WIFI_HZ, **sections):
    np.save(program.folder / "a.npy", values)
    keys = {"subcarrier_offsets_hz": freqs_hz.tolist(), "carrier_hz": 5e9, "coherent": False}
    said, (line,) = analyze(program, "a.npy", waveform=keys, **sections)
    return said, line


@pytest.mark.parametrize("fault", ["zeros", "nan", "noise", "constants", "pilots", "narrow"])
def test_columns_without_a_channel_are_left_out(program, fault):
    bins = np.fft.fftfreq(256, 1 / 256) if fault == "narrow" else np.fft.fftfreq(64, 1 / 64)
    rng, values = packets(bins * 312_500)
    tones = abs(bins + 96 * (fault == "narrow"))
    bad = np.isin(tones, [7, 21]) if fault == "pilots" else (tones > 26) | ((tones == 0) & (fault != "narrow"))
    values[..., bad] = {"zeros": 0, "nan": np.nan, "constants": 20 + 9j, "pilots": -2 * values[..., bad]}.get(
        fault, 0.02 * logs.noise(rng, 40, 1, bad.sum()))
    said, line = analyze_packets(program, values, bins * 312_500)
    assert has_the_room(line) and f"{bad.sum()} of its {len(bins)} columns" in said


def test_a_cards_raw_bins_in_an_array(program):
    """Smoothed noise beside a narrow frame, a null at the frame's centre, and an image of it in the guard."""
    bins = np.arange(-128, 128)
    rng, values = packets(bins * 312_500.0)
    frame = (abs(bins + 96) <= 26) & (bins != -96)
    values[..., ~frame] *= np.where(bins[~frame] > 124, 0.4, 0.03)
    said, line = analyze_packets(program, values, bins * 312_500.0)
    assert has_the_room(line) and "204 of its 256 columns" in said


@pytest.mark.parametrize("turns", [0.5, 0.25, 0.375])
def test_a_step_between_sub_bands_is_turned_back(program, turns):
    freqs_hz = logs.tones_of(80)[0] * 312_500.0
    values = packets(freqs_hz)[1] * np.exp(2j * np.pi * turns * ((freqs_hz > 0) * 1 + (freqs_hz > -20e6)))
    said, line = analyze_packets(program, values, freqs_hz)
    assert has_the_room(line) and "the phase steps" in said


@pytest.mark.parametrize("seed", range(6))
def test_a_sound_channel_is_left_alone(program, seed):
    """Two equal paths give true nulls, across which the phase jumps by half a turn."""
    rng = np.random.default_rng(seed)
    gains = logs.noise(rng, 6) if seed % 2 else np.array([1, np.exp(2j * np.pi * rng.uniform())])
    freqs_hz = logs.tones_of(40)[0] * 312_500.0
    values = packets(freqs_hz, 1, 20, delays_s=rng.uniform(0, 500e-9, len(gains)), gains=gains)[1]
    values += 0.03 * seed * logs.noise(rng, *values.shape)
    said = analyze_packets(program, values, freqs_hz, estimators=["ls"])[0]
    assert "columns" not in said and "steps" not in said


@pytest.mark.parametrize("parts", [2, 4, 1000])
def test_jumping_antennas_are_named(program, parts):
    rng, values = packets(n_rx=3)
    values *= np.exp(2j * np.pi * rng.integers(0, parts, (40, 3, 1)) / parts)
    said, line = analyze_packets(program, values, array=ARRAY, estimators=["joint"])
    assert "jump" in said and line["doa_deg"] is None
    assert has_the_room(analyze_packets(program, values)[1])


def test_magnitudes_give_no_bearing(program):
    said, line = analyze_packets(program, abs(packets(n_rx=3)[1]), array=ARRAY, estimators=["joint"])
    assert "phase" in said and line["doa_deg"] is None and "no_phase" in line["flags"]
