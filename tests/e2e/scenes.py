"""Simulated recordings, and what `analyze` makes of them."""
import numpy as np

from driver import parse_lines

LTE = {"type": "lte"}
OFDM = {"type": "ofdm"}
RATE_HZ = 1.92e6
LINE = {"geometry": "ula", "spacing_m": 0.083}


def two_paths(delay_s=2e-6):
    return [{"doa_deg": 20}, {"delay_s": delay_s, "power_db": -3, "doa_deg": -30}]


def two_path_rms_s(delay_s=2e-6):
    ratio = 10 ** -0.3
    return delay_s * ratio ** 0.5 / (1 + ratio)


def record(program, waveform, seconds, **source):
    config = program.config({"capture": {"source": {"plugin": "sim", **source}}, "waveform": waveform, "array": LINE})
    program.ok("record", "scene", "-c", config, "--seconds", seconds, "--force")
    return program.folder / "scene.sigmf-meta"


def samples_of(recording, channels):
    return np.fromfile(recording.with_suffix(".sigmf-data"), np.complex64).reshape(-1, channels).T


def noise(rng, shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / 2 ** 0.5


def analyze(program, recording, waveform, *options, estimators=("sparse",), **settings):
    plugins = [{"plugin": entry} if isinstance(entry, str) else entry for entry in estimators]
    config = program.config({"waveform": waveform, "estimators": plugins, "array": LINE, **settings})
    return program.lines("analyze", recording, "-c", config, *options)


def summary(program, recording, waveform, *options, **settings):
    """The summaries, by the name of their estimator or detector."""
    lines = analyze(program, recording, waveform, "--summary", *options, **settings)
    return {line.get("estimator", line.get("detector")): line for line in lines}


def warnings(lines):
    return [line["kind"] for line in lines if line.get("event") == "warning"]


def no_signal(program, recording, waveform):
    """Asserts that nothing is found, and returns the messages."""
    done = program.call("analyze", recording, "-c", program.config({"waveform": waveform}))
    assert done.returncode == 3
    assert not [line for line in parse_lines(done.stdout) if "estimator" in line]
    return done.stderr
