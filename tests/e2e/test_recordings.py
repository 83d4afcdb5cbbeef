"""One signal, saved as other programs would save it, gives one channel through `analyze`."""
import json
import tarfile
import wave

import numpy as np
import pytest

from driver import results

RATE, FFT, PREFIX, USED, FRAMES = 2_000_000, 64, 16, 48, 6
BINS = np.arange(USED) - USED // 2
# Two antennas, each with one path.
CHANNEL = np.array([[2.0], [1.5j]]) * np.exp(-2j * np.pi * np.outer([1, 3], BINS) / FFT) / 10
PILOTS = np.exp(1j * np.pi * np.arange(USED) ** 2 / USED)
RAW = ["--rate", "2e6", "--channels", "2"]


def samples():
    """[sample, antenna, I or Q], within -1..1."""
    grid = np.zeros((2, FFT), complex)
    grid[:, BINS] = CHANNEL * PILOTS
    symbol = np.fft.ifft(grid, norm="ortho")
    stream = np.tile(np.hstack([symbol[:, -PREFIX:], symbol]), FRAMES).T
    return np.stack([stream.real, stream.imag], axis=-1)


def stored(dtype, scale=1, zero=0):
    values = samples() * scale + zero
    return (values if np.dtype(dtype).kind == "f" else np.round(values)).astype(dtype)


def save(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.tobytes())
    return path


def pair(stem, data, datatype, encoding="utf-8"):
    meta = {"global": {"core:datatype": datatype, "core:version": "1.2.0", "core:author": "Müller",
                       "core:sample_rate": RATE, "core:num_channels": data.shape[1]},
            "captures": [], "annotations": []}
    save(stem.with_suffix(".sigmf-data"), data)
    text = json.dumps(meta, indent=1, ensure_ascii=False).replace("\n", "\r\n")
    return save(stem.with_suffix(".sigmf-meta"), text.encode(encoding))


def archive(folder):
    (folder / "ü").mkdir()
    for antenna in range(2):
        pair(folder / "ü" / f"rx{antenna}", stored(">u2", 2**15, 2**15)[:, [antenna]], "cu16_be")
    save(folder / "ü/all.sigmf-collection",
         json.dumps({"collection": {"core:streams": [{"name": "rx0"}, {"name": "rx1"}]}}).encode())
    with tarfile.open(folder / "x.sigmf", "w", format=tarfile.PAX_FORMAT) as tar:
        tar.add(folder / "ü", "ü")
    return [folder / "x.sigmf"]


def wav(folder):
    with wave.open(str(folder / "x.wav"), "wb") as out:
        out.setparams((4, 2, RATE, 0, "NONE", ""))
        out.writeframes(stored("<i2", 2**15).tobytes())
    return [folder / "x.wav"]


def uhd(folder):
    for antenna in range(2):
        save(folder / f"x_ch{antenna}.dat", stored("<i2", 2**15)[:, antenna])
    return [folder / "x_ch0.dat", "--format", "uhd", "--rate", "2e6"]


def csv(folder):
    np.savetxt(folder / "x.csv", stored(int, 2048).reshape(-1, 4), "%d", ", ")
    return [folder / "x.csv", "--format", "bladerf", *RAW]


# name: (writes the files and gives the arguments, steps of the converter in full scale)
FORMATS = {
    "sigmf": (lambda f: [pair(f / "x", stored(">f8"), "cf64_be")], 2**15),
    "utf16": (lambda f: [pair(f / "x", stored("<f4"), "cf32_le", "utf-16")], 2**15),
    "latin1": (lambda f: [pair(f / "x", stored("<i4", 2**31), "ci32_le", "latin-1")], 2**15),
    "archive": (archive, 2**15),
    "wav": (wav, 2**15),
    "uhd": (uhd, 2**15),
    "csv": (csv, 2048),
    "rtl_sdr": (lambda f: [save(f / "x", stored("u1", 127.5, 127.5)), "--format", "rtl_sdr", *RAW], 128),
    "hackrf": (lambda f: [save(f / "x", stored("i1", 128)), "--format", "hackrf", *RAW], 128),
    "bladerf": (lambda f: [save(f / "x", stored("<i2", 2048)), "--format", "bladerf", *RAW], 2048),
    "gqrx": (lambda f: [save(f / f"gqrx_20200101_000000_739000000_{RATE}_fc.raw", stored("<f4")),
                        "--channels", "2"], 2**15),
}


def analyze(program, arguments, **options):
    np.save(program.folder / "pilots.npy", PILOTS.reshape(1, 1, USED))
    config = {"waveform": {"type": "ofdm", "fft_size": FFT, "cp_length": PREFIX, "sync": "none",
                           "pilots": "pilots.npy"},
              "estimators": [{"plugin": "average", "time_weights": [], "freq_weights": []}]}
    done = program.call("analyze", *arguments, "-c", program.config(config), "--dump", "dump", **options)
    return done.returncode, done.stderr


def check_channel(folder, steps, frames=FRAMES):
    got = np.load(folder / "dump/average.channel.npy")
    assert got.shape == (frames, 1, 2, 1, USED)
    # Rounding I and Q leaves 0.41 steps RMS in each bin; allow five times that.
    assert abs(got[:, 0, :, 0] - CHANNEL).max() < 2 / steps


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_gives_the_channel(program, tmp_path, name):
    write, steps = FORMATS[name]
    status, messages = analyze(program, write(tmp_path))
    assert status == 0, messages
    check_channel(tmp_path, steps)


@pytest.mark.parametrize("flags", [["--format", "uhd", *RAW], []], ids=["raw", "wav"])
def test_standard_input(program, tmp_path, flags):
    data = stored("<i2", 2**15).tobytes() if flags else wav(tmp_path)[0].read_bytes()
    # Latin-1 carries every byte through a text pipe.
    status, messages = analyze(program, ["-", *flags], stdin=None, input=data.decode("latin-1"), encoding="latin-1")
    assert status == 0, messages
    check_channel(tmp_path, 2**15)


def test_a_truncated_file_gives_its_whole_frames(program, tmp_path):
    meta = pair(tmp_path / "x", stored("<f4"), "cf32_le")
    save(tmp_path / "x.sigmf-data", stored("<f4").tobytes()[:-101])
    status, messages = analyze(program, [meta])
    assert status == 0 and "truncated" in messages
    check_channel(tmp_path, 2**15, FRAMES - 1)


@pytest.mark.parametrize("flags, asked", [([], "--format"), (["--format", "hackrf"], "--rate")])
def test_what_a_file_does_not_say_is_asked_for(program, tmp_path, flags, asked):
    status, messages = analyze(program, [save(tmp_path / "x.bin", stored("i1", 128)), *flags])
    assert status == 2 and asked in messages


def test_spatial_geometry_gives_the_bearing(program):
    """In SigMF's axes a source at azimuth a lies along (cos a, -sin a)."""
    rng, carrier_hz, azimuth = np.random.default_rng(1), 433e6, np.radians(50)
    points = np.array([[0, 0, 0], [0.3, 0, 0], [0, 0.25, 0], [-0.1, -0.2, 0]])
    steering = np.exp(2j * np.pi * points @ [np.cos(azimuth), -np.sin(azimuth), 0] * carrier_hz / 299792458)
    noise = rng.normal(size=(5, 16384)) + 1j * rng.normal(size=(5, 16384))
    meta = program.write_sigmf("x", np.outer(steering, noise[0]) + 0.1 * noise[1:], RATE, captures=[
        {"core:sample_start": 0, "core:frequency": carrier_hz,
         "spatial:element_geometry": [{"point": point} for point in points.tolist()]}])
    config = program.config({"waveform": {"type": "blind", "block_samples": 4096}, "estimators": [{"plugin": "music"}]})
    summary, = results(program.lines("analyze", meta, "-c", config, "--summary"), "music")
    # At 20 dB over 4,096 samples the error is far below a degree; a wrong axis is 10 or more off.
    assert summary["doa_deg"] == pytest.approx(50, abs=1)
