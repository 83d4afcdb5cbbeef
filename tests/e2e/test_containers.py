"""Files with headers among their samples, and files with checksums."""
import hashlib
import io
import json
import struct
import subprocess
import tarfile
import zipfile

import numpy as np
import pytest

from driver import SOURCE, results
from links import read_recording, starts

SAMPLES = np.random.default_rng(1).normal(size=(20_000, 2)).astype("<f4").tobytes()
GLOBAL = {"core:datatype": "cf32_le", "core:sample_rate": 1e6}


def copy(program, path, *flags):
    """Records the file again, which shows all that was read from it."""
    config = program.config({"capture": {"source": {"plugin": "file", "path": path}}})
    return program.call("record", "got", "--force", "-c", config, *flags)


def meta(**keys):
    return json.dumps({"global": {**GLOBAL, **keys}, "captures": []}).encode()


def packed(ending, files):
    out = io.BytesIO()
    if ending == "zip":
        with zipfile.ZipFile(out, "w") as archive:
            for name, content in files.items():
                archive.writestr(name, content)
    else:
        with tarfile.open(fileobj=out, mode=f"w:{ending}") as archive:
            for name, content in files.items():
                entry = tarfile.TarInfo(name)
                entry.size = len(content)
                archive.addfile(entry, io.BytesIO(content))
    return bytearray(out.getvalue())


@pytest.mark.parametrize("ending, at", [("gz", 90_000), ("gz", -6), ("xz", 90_000), ("xz", -30), ("zip", 90_000)])
def test_a_damaged_archive_is_refused_and_a_short_one_is_read(program, ending, at):
    path = program.folder / f"a.sigmf.{ending}"
    content = packed(ending, {"a.sigmf-meta": meta(), "a.sigmf-data": SAMPLES})
    path.write_bytes(content)
    assert copy(program, path.name).returncode == 0 and (program.folder / "got.sigmf-data").read_bytes() == SAMPLES
    path.write_bytes(content[:100_000])
    done, got = copy(program, path.name), (program.folder / "got.sigmf-data").read_bytes()
    assert done.returncode == 0 and "truncated" in done.stderr and got and SAMPLES.startswith(got)
    content[at] ^= 4
    path.write_bytes(content)
    done = program.call("analyze", path)
    assert done.returncode == 1 and "cannot read the archive" in done.stderr and not done.stdout


@pytest.mark.parametrize("name", ["a.sigmf-meta", "a.sigmf"])
def test_the_hash_of_the_samples_is_checked(program, name):
    def attempt(samples):
        files = {"a.sigmf-meta": meta(**{"core:sha512": hashlib.sha512(SAMPLES).hexdigest()}), "a.sigmf-data": samples}
        for own, content in ({name: packed("", files)} if name == "a.sigmf" else files).items():
            (program.folder / own).write_bytes(content)
        return copy(program, name)
    assert attempt(SAMPLES).returncode == 0 and (program.folder / "got.sigmf-data").read_bytes() == SAMPLES
    done = attempt(SAMPLES[:-1] + b"\1")
    assert done.returncode == 1 and "core:sha512" in done.stderr
    done = attempt(SAMPLES[:-3])
    assert done.returncode == 0 and "truncated" in done.stderr


def test_a_long_file_is_hashed_while_it_plays(program):
    with (program.folder / "a.sigmf-data").open("wb") as data:
        data.truncate(258 << 20)
    (program.folder / "a.sigmf-meta").write_bytes(meta(**{"core:sha512": "0" * 128}))
    done = copy(program, "a.sigmf-meta")
    assert done.returncode == 1 and "core:sha512" in done.stderr and "recorded" in done.stderr


def test_a_collection_tells_of_changed_metadata(program):
    (program.folder / "a.sigmf-data").write_bytes(SAMPLES)
    streams = [{"name": "a", "hash": hashlib.sha512(meta()).hexdigest()}]
    (program.folder / "all.sigmf-collection").write_text(json.dumps({"collection": {"core:streams": streams}}))
    for extra in b"", b" ":
        (program.folder / "a.sigmf-meta").write_bytes(meta() + extra)
        done = copy(program, "all")
        assert done.returncode == 0 and ("has changed" in done.stderr) == bool(extra)


FLOWGRAPH = """
import numpy as np, pmt
from gnuradio import blocks, gr
def tag(offset, key, value):
    return gr.tag_utils.python_to_tag((offset, pmt.intern(key), value, pmt.PMT_F))
def clock(fraction):
    return pmt.make_tuple(pmt.from_uint64(1700000000), pmt.from_double(fraction))
tags = [tag(0, "rx_time", clock(0.25)), tag(0, "rx_freq", pmt.from_double(1e9)), tag(15, "other", pmt.PMT_T),
        tag(30, "rx_time", clock(0.25013)), tag(42, "rx_freq", pmt.from_double(2e9))]
for name in "inline", "detached":
    top = gr.top_block()
    sink = blocks.file_meta_sink(16, name, 1e6, 1, blocks.GR_FILE_FLOAT, True, 10, pmt.make_dict(), name != "inline")
    top.connect(blocks.vector_source_c(np.arange(90) + 1j, False, 2, tags), sink)
    top.run()
    sink.close()
"""


def test_gnu_radios_file_meta_sink(program):
    """Two antennas. The tag at 15 leaves the sink's clock behind, and 100 samples are lost at 30."""
    made = subprocess.run(["/usr/bin/python3", "-c", FLOWGRAPH], cwd=program.folder, capture_output=True, check=False)
    if b"No module named" in made.stderr:
        pytest.skip("GNU Radio is not installed")
    for name in "inline", "detached", "detached.hdr":
        done = copy(program, name)
        assert done.returncode == 0 and "warning" not in done.stderr, done.stderr
        got, samples = read_recording(program.folder, "got")
        assert np.array_equal(samples, np.arange(90).reshape(45, 2) + 1j) and got["global"]["core:sample_rate"] == 1e6
        assert starts(got) == [(0, 0), (30, 130), (42, 142)]
        assert [(capture["core:frequency"], capture["core:datetime"][17:]) for capture in got["captures"]] == [
            (1e9, "20.250000000Z"), (1e9, "20.250130000Z"), (2e9, "20.250142000Z")]


@pytest.mark.parametrize("edit, count, said", [
    (lambda b: b[:-5], 44, "truncated"), (lambda b: b[:251] + b"\xff" + b[252:], 10, "header is damaged"),
    (lambda b: b[:28] + bytes(9) + b[37:251], 0, "GNU Radio header is truncated or damaged"),
    (lambda b: b[:29] + bytes(8) + b[37:251], 10, "not finished")], ids=["cut", "damaged", "unreadable", "killed"])
def test_a_file_meta_sink_that_went_wrong(program, edit, count, said):
    """The sample has headers of 171 bytes or more, the first before 10 samples."""
    (program.folder / "a.dat").write_bytes(edit((SOURCE / "tests/fuzz/corpus/headers/inline").read_bytes()))
    done = copy(program, "a.dat")
    assert said in done.stderr and (done.returncode == 0) == (count > 0)
    assert not count or np.array_equal(read_recording(program.folder, "got")[1][:, 0], np.arange(count))


def test_kraken_frames_give_a_bearing_directly_and_once_recorded(program):
    rng, angles = np.random.default_rng(2), 2 * np.pi * np.arange(5) / 5
    steering = np.exp(2j * np.pi * 0.35 * np.cos(angles - np.radians(123)))
    (program.folder / "frames").mkdir()
    for index in range(3):
        noise = rng.normal(size=(6, 8192)) + 1j * rng.normal(size=(6, 8192))
        head = bytearray(1024)
        for at, layout, values in ((0, "<I", [0x2BF7B95A]), (28, "<I", [5]), (84, "<I", [index]), (96, "<II", [3, 32]),
                                   (40, "<QQQI", [433_000_000, 2_400_000, 2_400_000, 8192]), (236, "<II", [1, 1]),
                                   (1020, "<I", [7])):
            struct.pack_into(layout, head, at, *values)
        planes = 0.1 * (np.outer(steering, noise[5]) + 0.1 * noise[:5])
        (program.folder / f"frames/{index}.iqf").write_bytes(head + planes.astype("<c8").tobytes() + bytes(262144))
    plain = {"waveform": {"type": "blind", "block_samples": 4096}, "estimators": ["music"]}
    array = {"geometry": "uca", "radius_m": 0.35 * 299792458 / 433e6, "heading_deg": 10}
    config = program.config({**plain, "array": array, "capture": {"source": {"plugin": "kraken", "path": "frames"}}})
    assert "24576 samples" in program.ok("record", "got", "-c", config).stderr
    for path, own in ("frames", config), ("frames/1.iqf", config), ("got", program.config(plain, "plain.yaml")):
        summary, = results(program.lines("analyze", path, "-c", own, "--summary"), "music")
        # At 20 dB the error is far below a degree, and a wrong element is tens off.
        assert (summary["doa_deg"], summary["bearing_deg"]) == pytest.approx((123, 133), abs=1)
