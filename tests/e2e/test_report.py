"""`report`, on channels and result lines whose figures are known."""
import csv
import json
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml

from driver import SOURCE, Program

DELAYS_S, POWERS_DB = np.array([0, 1e-6, 2.5e-6]), np.array([0, -6, -15])
PATHS = [{"delay_s": float(t), "power_db": float(p)} for t, p in zip(DELAYS_S, POWERS_DB)]


def spread_of(delays, powers_db):
    weights = 10 ** (np.asarray(powers_db) / 10)
    return np.sqrt(np.cov(delays, aweights=weights, bias=True))


def correlation_of(delays_s, powers_db, lags_hz):
    powers = 10 ** (np.asarray(powers_db) / 10)
    return abs(np.exp(-2j * np.pi * np.outer(lags_hz, delays_s)) @ powers) / powers.sum()


def record(program, name, seconds=0.04, rest=None, **keys):
    source = {"plugin": "sim", "prb": 25, "snr_db": 30, **keys}
    program.ok("record", name, "--seconds", seconds, "-c",
               program.config({"capture": {"source": source}, **(rest or {})}))
    return f"{name}.sigmf-meta"


def rows_of(folder):
    with (folder / "summary.csv").open(newline="") as table:
        return {row["place"]: row for row in csv.DictReader(table)}


def curves_of(folder, name):
    """Each curve's first two columns."""
    with (folder / f"pictures/{name}.csv").open() as table:
        rows = list(csv.reader(table))[1:]
    return {curve: np.array([[float(v or "nan") for v in row[1:3]] for row in rows if row[0] == curve]).T
            for curve in {row[0] for row in rows}}


def result(n, **keys):
    return {"estimator": "sparse", "transmitter": "cell 1", "frame": n, "time_s": n / 10, "snr_db": 20,
            "rms_delay_spread_s": (n + 1) * 1e-7, "flags": [], "paths": PATHS, **keys}


def write_lines(program, lines, name="drive.jsonl"):
    (program.folder / name).write_text("".join(json.dumps(line) + "\n" for line in lines))
    return name


@pytest.fixture
def quick(program):
    """Without gnuplot, which takes most of a small report's time."""
    program.env["PATH"] = str(program.folder)
    return program


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    program = Program(tmp_path_factory.mktemp("survey"))
    names = [record(program, "echoes", paths=PATHS), record(program, "noisy", paths=PATHS, snr_db=10),
             record(program, "empty", 0.02, snr_db=-40)]
    for n, name in enumerate(names):
        meta = json.loads((program.folder / name).read_text())
        meta["captures"][0]["core:datetime"] = f"2025-05-14T09:0{n}:30.5Z"
        meta["global"]["core:geolocation"] = {"type": "Point", "coordinates": [4 + n / 100, 60]}
        (program.folder / name).write_text(json.dumps(meta))
    (program.folder / "broken.sigmf-meta").write_text("{")
    program.done = program.call("report", "broken.sigmf-meta", *names, "echoes.sigmf-data", "-o", "out", "-j", 3)
    program.out = program.folder / "out"
    return program


def test_a_file_that_fails_gets_a_row_and_the_rest_go_on(survey):
    rows = rows_of(survey.out)
    assert survey.done.returncode == 1 and list(rows) == ["broken", "echoes", "noisy", "empty"]
    assert rows["broken"]["error"] in survey.done.stderr and rows["broken"]["error"] and not rows["echoes"]["error"]
    assert (rows["empty"]["flags"], rows["empty"]["utc"][:16]) == ("no_signal", "2025-05-14T09:02")
    assert sorted(path.name for path in survey.out.glob("*.yaml")) == ["echoes.taps.yaml", "noisy.taps.yaml"]


def test_a_row_is_the_summary_of_analyze(survey):
    row, (line,) = rows_of(survey.out)["noisy"], survey.lines("analyze", "noisy.sigmf-meta", "--summary")
    for key in ("frames", "rms_delay_spread_s", "snr_db", "measured_bw_90_hz", "longitude_deg"):
        assert float(row[key]) == line[key]


def test_the_pictures_numbers_are_the_channels(survey):
    profile, noisy = curves_of(survey.out, "echoes.profile"), curves_of(survey.out, "noisy.profile")
    assert profile["taps"][0] == pytest.approx(DELAYS_S, abs=5e-9)
    assert profile["taps"][1] == pytest.approx(POWERS_DB, abs=0.2)
    # The taper takes up to 1.8 dB off a lone path, and one between two points of the curve loses up to 1.4 dB more.
    assert np.interp(DELAYS_S, *profile["profile"]) == pytest.approx(POWERS_DB - 1.6, abs=1.6)
    assert profile["threshold"][1] == pytest.approx(-25)
    assert noisy["noise floor"][1] - profile["noise floor"][1] == pytest.approx(20, abs=1)
    delays_s, powers_db = noisy["profile"]
    assert np.median(powers_db[delays_s > 3.2e-6]) == pytest.approx(noisy["noise floor"][1, 0], abs=1)
    lags_hz, correlation = curves_of(survey.out, "echoes.correlation")["correlation"]
    assert correlation == pytest.approx(correlation_of(DELAYS_S, POWERS_DB, lags_hz), abs=0.01)
    # A hundredth of a degree of longitude, at 60 degrees north.
    assert curves_of(survey.out, "track")["measured"].ravel() == pytest.approx([0, 556, 0, 0], abs=1)


def test_the_3gpp_marks_are_those_of_the_standards_taps(survey):
    tables = (SOURCE / "plugins/sources/sim/profiles.c").read_text()

    def taps(name):
        return np.array(re.findall(r"\{([\d.]+), ([-\d.]+)\}", re.search(rf"{name}\[\] = (.*?);", tables, re.S)[1]),
                        float).T
    lags_hz = np.arange(0, 5e6, 1e3)
    for name in ("EPA", "EVA", "ETU"):
        delays_ns, powers_db = taps(name.lower())
        assert curves_of(survey.out, "cdf_spread")[name][0] == pytest.approx(
            spread_of(delays_ns * 1e-9, powers_db), rel=0.005)
        assert curves_of(survey.out, "cdf_bandwidth")[name][0] == pytest.approx(
            lags_hz[np.argmax(correlation_of(delays_ns * 1e-9, powers_db, lags_hz) < 0.5)], rel=0.005)
    powers = 10 ** (taps("tdl_d")[1] / 10)
    assert curves_of(survey.out, "cdf_k_factor")["TDL-D"][0] == pytest.approx(
        10 * np.log10(powers[0] / powers[1:].sum()), abs=0.01)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.ids, self.text = [], [], [], ""
        self.feed(path.read_text())

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for key, value in attrs if key in ("href", "src")]
        self.ids += [value for key, value in attrs if key == "id"]

    def handle_data(self, data):
        self.text += data


def test_the_page_holds_every_picture_and_explains_its_flags(survey):
    page, pictures = Page(survey.out / "index.html"), list(survey.out.glob("pictures/*.svg"))
    assert page.tags.count("svg") == page.tags.count("figure") == len(pictures) >= 12
    assert all(ElementTree.parse(path) and path.with_suffix(".csv").exists() for path in pictures)
    assert all(link[1:] in page.ids if link[0] == "#" else (survey.out / link).exists() for link in page.links)
    assert "flag-no_signal" in page.ids and "gnuplot" not in survey.done.stderr


def test_positions_are_geojson(survey):
    features = json.loads((survey.out / "places.geojson").read_text())["features"]
    assert [f["geometry"] and f["geometry"]["coordinates"] for f in features] == [None, [4, 60], [4.01, 60], [4.02, 60]]
    assert features[1]["properties"]["rms_delay_spread_s"] == pytest.approx(spread_of(DELAYS_S, POWERS_DB), rel=0.01)


@pytest.mark.parametrize("estimator", ["sparse", "ls"])
def test_taps_of_a_diffuse_channel_play_back_with_its_spread(quick, estimator):
    place = record(quick, "a", 0.1, profile="exponential", delay_spread_s=5e-7, doppler_hz=100, ports=2)
    quick.ok("report", place, "-o", "out", "-c", quick.config({"estimators": [estimator]}))
    taps = yaml.safe_load((quick.folder / "out/a.taps.yaml").read_text())
    want_s, radio, sionna = taps["rms_delay_spread_s"], taps["gnuradio"], taps["sionna"]
    assert want_s == pytest.approx(5e-7, rel=0.2) and sum(np.square(radio["mags"])) == pytest.approx(1, abs=0.001)
    # The figure of `ls` comes from its own channel, and its taps from the pilots.
    near = pytest.approx(want_s, rel=0.02 if estimator == "sparse" else 0.1)
    assert spread_of(radio["delays"], 20 * np.log10(radio["mags"])) / radio["sample_rate_hz"] == near
    assert spread_of(sionna["delays"], sionna["powers"]) * 1e-9 == near
    (line,) = quick.lines("analyze", record(quick, "b", paths=taps["paths"]), "--summary")
    assert line["rms_delay_spread_s"] == pytest.approx(want_s, rel=0.15)


def test_weak_taps_survive_the_threshold_when_played_back(quick):
    place = record(quick, "a", 0.1, profile="tdl-a", delay_spread_s=4e-7, k_factor_db=4, doppler_hz=100)
    quick.ok("report", place, "-o", "out")
    taps = yaml.safe_load((quick.folder / "out/a.taps.yaml").read_text())
    (line,) = quick.lines("analyze", record(quick, "b", prb=50, paths=taps["paths"]), "--summary")
    assert line["rms_delay_spread_s"] == pytest.approx(taps["rms_delay_spread_s"], rel=0.1)


def test_each_estimator_is_a_place_and_an_array_gives_an_angle_spectrum(quick):
    array = {"array": {"geometry": "ula", "spacing_m": 0.083}}
    place = record(quick, "a", rest=array, prb=6, channels=4, paths=[{"doa_deg": -25}])
    quick.ok("report", place, "-o", "out", "-c", quick.config({**array, "estimators": ["sparse", "joint"]}))
    assert list(rows_of(quick.folder / "out")) == ["a", "a.joint"]
    angles_deg, powers_db = curves_of(quick.folder / "out", "a.joint.angles")["spectrum"]
    assert angles_deg[powers_db.argmax()] == -25 and (angles_deg[0], angles_deg[-1]) == (-90, 90)


def test_a_log_of_channel_state(quick):
    freqs_hz = np.arange(-32, 32) * 312500
    rng = np.random.default_rng(1)
    channel = 1 + 0.5 * np.exp(-2j * np.pi * (freqs_hz * 3e-7 + rng.uniform(size=(40, 1, 1))))
    np.save(quick.folder / "room.npy", (channel + 0.01 * rng.normal(size=channel.shape)).astype(np.complex64))
    quick.ok("report", "room.npy", "-o", "out", "-c", quick.config(
        {"waveform": {"subcarrier_offsets_hz": freqs_hz.tolist(), "snapshot_interval_s": 0.01}}))
    assert float(rows_of(quick.folder / "out")["room"]["rms_delay_spread_s"]) == pytest.approx(0.4 * 3e-7, rel=0.05)
    assert (quick.folder / "out/room.taps.yaml").exists()


def test_a_drive_gives_medians_a_distribution_and_a_track(quick):
    lines = [result(n, latitude_deg=50 + n / 1000, longitude_deg=4, measured_bw_50_hz=1e6 / n if n > 3 else None,
                    flags=["clipping"] * (n < 3) + ["spoilt"] * (n == 0)) for n in range(11)]
    other = result(0, transmitter="cell 2", frames=7, flags=["no_phase"])
    done = quick.ok("report", write_lines(quick, [{"event": "start"}, *lines, other]), "-o", "out")
    out = quick.folder / "out"
    rows = rows_of(out)
    assert "needs gnuplot" in done.stderr and not (out / "drive.cell 2.taps.yaml").exists()
    assert [(row["basis"], row["flags"]) for row in rows.values()] == [("medians", "clipping"), ("run", "no_phase")]
    # Four bandwidths are wider than the band, and still count.
    assert (float(rows["drive"]["rms_delay_spread_s"]), float(rows["drive"]["measured_bw_50_hz"])) == (6e-7, 2e5)
    assert curves_of(out, "cdf_bandwidth")["windows"][1, -1] == pytest.approx(7 / 11)
    spreads_s, shares = curves_of(out, "cdf_spread")["windows"][:, 1:]
    assert spreads_s == pytest.approx(np.arange(1, 12) * 1e-7) and shares == pytest.approx(np.arange(1, 12) / 11)
    assert curves_of(out, "track")["measured"][1] == pytest.approx(np.arange(11) * 111.195, abs=0.01)
    assert len(json.loads((out / "places.geojson").read_text())["features"]) == 2 + 11


@pytest.mark.parametrize("encoding, newline", [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-16-be", "\n"),
                                               ("utf-32", "\n"), ("utf-8", "\r")])
def test_lines_give_the_same_however_they_were_saved(quick, encoding, newline):
    text = [json.dumps(result(n, tag="caf\u00e9 \u010a"), ensure_ascii=False) for n in range(3)]
    (quick.folder / "log.txt").write_bytes(
        newline.join([text[0], "", "fadescope: locked", *text[1:], text[0][:40]]).encode(encoding))
    assert "cut short" in quick.ok("report", "log.txt", "-o", "out").stderr
    row = rows_of(quick.folder / "out")["log"]
    assert (row["tag"], float(row["rms_delay_spread_s"])) == ("caf\u00e9 \u010a", 2e-7)


@pytest.mark.parametrize("text, reason", [
    (json.dumps(result(0)) + '\n{"estimator": \n\n', "line 2 is not one whole JSON object"),
    (json.dumps(result(0), indent=1), "line 1 is not one whole JSON object"),
    (json.dumps(result(0, snr_db="20")), "line 1 has snr_db as text"),
    ("", "no line with an `estimator`"), ("x" * (1 << 20), "longer than"), ("x\n" * 2000, "are not JSON objects"),
    ("".join(json.dumps(result(0, frames=1, paths=[])) + "\n" for _ in range(1025)), "over 1024 places")],
    ids=["damaged", "indented", "quoted", "empty", "long", "other", "many"])
def test_bad_lines_are_named(quick, text, reason):
    (quick.folder / "a.jsonl").write_text(text)
    assert quick.call("report", "a.jsonl", "-o", "out").returncode == 1
    assert reason in rows_of(quick.folder / "out")["a"]["error"]


def test_lines_that_python_has_rewritten(quick):
    line = result(0, k_factor_db=np.nan, snr_db=-np.inf, tag='\\" NaN', utc="2025-05-14 14:30:00.9+05:30")
    quick.ok("report", write_lines(quick, [line]), "-o", "out")
    row = rows_of(quick.folder / "out")["drive"]
    assert (row["k_factor_db"], row["snr_db"], row["tag"], row["rms_delay_spread_s"]) == ("", "", '\\" NaN', "1e-07")
    assert "2025-05-14 09:00:01" in Page(quick.folder / "out/index.html").text


def test_names_from_files_stay_text(program):
    name = "=1+1 <b>`touch ran`'\"&amp;"
    lines = [result(n, source=f"../{name}.x", transmitter=name, estimator=estimator, note=[name], flags=[name])
             for n in range(2) for estimator in (name, "ls")]
    program.ok("report", write_lines(program, [*lines, result(0, source="b", paths=[])]), "-o", "out")
    out = program.folder / "out"
    page, row = Page(out / "index.html"), rows_of(out)[f"'{name}"]
    assert name in page.text and "<b>`" not in (out / "index.html").read_text()
    assert (row["transmitter"], row["note"], row["flags"]) == (f"'{name}", "", "")
    assert [yaml.safe_load(path.read_text())["transmitter"] for path in out.glob("*.yaml")] == [name, name]
    assert sorted(path.name for path in program.folder.iterdir()) == ["drive.jsonl", "out"]


def test_every_flag_has_words(quick):
    flags = re.findall(r'"(\w+)"', (SOURCE / "core/frontend/flags.c").read_text())
    quick.ok("report", write_lines(quick, [result(0, frames=1, flags=flags)]), "-o", "out")
    page = Page(quick.folder / "out/index.html")
    assert len(flags) > 10 and all(f"flag-{flag}" in page.ids for flag in flags) and "not know" not in page.text


@pytest.mark.parametrize("name", ["summary.csv", "a.taps.yaml", "pictures/cdf_spread.csv"])
def test_no_output_replaces_an_input(quick, name):
    (quick.folder / "pictures").mkdir()
    before = (quick.folder / write_lines(quick, [result(0, source=s) for s in "ab"], name)).read_text()
    done = quick.call("report", name, "-o", ".", "--force")
    assert done.returncode == 2 and "is an input" in done.stderr
    assert (quick.folder / name).read_text() == before and not (quick.folder / "places.geojson").exists()


def test_only_force_replaces_a_report_and_it_leaves_no_stale_taps(quick):
    (quick.folder / "b").mkdir()
    names = [write_lines(quick, [result(0)], name) for name in ("a.jsonl", "b/A.jsonl")]
    quick.ok("report", *names, "-o", "out")
    assert list(rows_of(quick.folder / "out")) == ["a", "A-2"]
    write_lines(quick, [result(0, flags=["no_signal"])], "a.jsonl")
    assert "--force" in quick.call("report", *names, "-o", "out").stderr
    quick.ok("report", *names, "-o", "out", "--force")
    assert [path.name for path in quick.folder.glob("out/*.yaml")] == ["A-2.taps.yaml"]
