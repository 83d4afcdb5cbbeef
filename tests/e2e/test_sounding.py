"""Sounding signals of any shape and rhythm, through a known channel with free-running clocks."""
import numpy as np
import pytest
from pytest import approx

from driver import events
from scenes import analyze, no_signal, noise, record, samples_of, summary, two_path_rms_s, two_paths

RATE_HZ = 10e6
DELAYS_S, GAINS = np.array([0, 0.43e-6, 1.77e-6]), np.array([0.6, 1j, -0.4])
SPREAD_S = np.cov(DELAYS_S, aweights=abs(GAINS) ** 2, ddof=0) ** 0.5


def m_sequence(bits=9, tap=4):
    chips = [1] * bits
    while len(chips) < 2 ** bits - 1:
        chips.append(chips[-bits] ^ chips[tap - bits])
    return 1.0 - 2 * np.array(chips)


def stretched(values, length):
    spectrum, bins = np.zeros(length, complex), np.fft.fftfreq(len(values), 1 / len(values)).round().astype(int)
    spectrum[bins] = np.fft.fft(values)
    return np.fft.ifft(spectrum) * length / len(values)


def zadoff_chu(root, n=np.arange(511)):
    return np.exp(-1j * np.pi * root * n * (n + 1) / 511)


PN = stretched(m_sequence(), 1022)
CHIRP = np.exp(0.8j * np.pi * (np.arange(1022) - 511) ** 2 / 1022)
REFERENCES = {"pn": PN, "square chips": np.repeat(m_sequence(7, 1), 5), "zadoff-chu": stretched(zadoff_chu(25), 1022),
              "chirp": CHIRP, "noise": stretched(noise(np.random.default_rng(0), 700), 1000)}


def room(freqs_hz):
    return GAINS @ np.exp(-2j * np.pi * np.outer(DELAYS_S, freqs_hz))


def hear(program, sent, cfo_hz=7e3, snr_db=15, clock_ppm=20, start=300, spur=0, response=room):
    """The receiver's clock runs fast. Its samples come from a Taylor series about the nearest sent one."""
    size = -(-len(sent) // 2 ** 15) * 2 ** 15
    cycles = np.fft.fftfreq(size)
    spectrum = np.fft.fft(sent, size) * response(cycles * RATE_HZ)
    instants = np.arange(start, len(sent)) / (1 + clock_ppm / 1e6)
    nearest, heard, weight = instants.round().astype(int), 0, 1
    for order in range(1, 6):
        heard = heard + weight * np.fft.ifft(spectrum)[nearest]
        spectrum, weight = spectrum * 2j * np.pi * cycles, weight * (instants - nearest) / order
    turns = np.arange(len(heard)) / RATE_HZ
    heard = heard * np.exp(2j * np.pi * cfo_hz * turns) + spur * np.exp(2j * np.pi * 1.2345e6 * turns)
    heard += noise(np.random.default_rng(3), heard.shape) * 10 ** (-snr_db / 20)
    return program.write_sigmf("scene", heard[None], RATE_HZ)


def given(program, values, **keys):
    np.save(program.folder / "sent.npy", values)
    return {"type": "sounding", "reference": "sent.npy", **keys}


def measure(program, recording, waveform):
    return summary(program, recording, waveform, array={})["sparse"]


def with_pauses(burst, pauses):
    return np.concatenate([np.r_[np.zeros(pause), burst] for pause in [*pauses]] + [np.zeros(800)])


@pytest.mark.parametrize("name", REFERENCES)
def test_any_shape_in_a_loop(program, name):
    found = measure(program, hear(program, np.tile(REFERENCES[name], 30), -83e3), given(program, REFERENCES[name]))
    assert found["rms_delay_spread_s"] == approx(SPREAD_S, rel=0.01)
    assert found["cfo_hz"] == approx(-83e3, abs=10)


@pytest.mark.parametrize("name, pause", [("pn", 1), ("chirp", 100), ("pn", 9000), ("chirp", 9000)])
def test_regular_pauses_are_measured_and_tracked(program, name, pause):
    sent = with_pauses(REFERENCES[name], [pause] * (60_000 // (1022 + pause)))
    found = measure(program, hear(program, sent), given(program, REFERENCES[name]))
    assert found["rms_delay_spread_s"] == approx(SPREAD_S, rel=0.015)
    assert found["clock_ppm"] == approx(-20, abs=4)
    assert found["cfo_hz"] == approx(7e3, abs=5) or (name == "chirp" and pause > 500 and found["cfo_hz"] is None)


@pytest.mark.parametrize("name, pauses", [
    ("chirp", np.random.default_rng(4).integers(600, 9000, 10)), ("pn", 1000 + np.arange(15) % 3),
    ("pn", [3000, 140_000]), ("zadoff-chu", [3000])], ids=["random", "jittered", "seldom", "once"])
def test_every_irregular_burst_is_a_frame(program, name, pauses):
    found = measure(program, hear(program, with_pauses(REFERENCES[name], pauses)), given(program, REFERENCES[name]))
    assert found["frames"] == len(pauses)
    assert found["rms_delay_spread_s"] == approx(SPREAD_S, rel=0.03)


def test_of_a_group_of_periods_the_first_is_only_a_prefix(program):
    found = measure(program, hear(program, with_pauses(np.tile(PN, 4), [2000] * 5)), given(program, PN))
    assert found["frames"] == 15
    assert found["rms_delay_spread_s"] == approx(SPREAD_S, rel=0.01)


def test_a_long_reference_survives_the_clock(program):
    """The clock moves the outermost subcarrier by a sixth of the spacing."""
    reference = stretched(noise(np.random.default_rng(5), 8191), 16382)
    found = measure(program, hear(program, np.tile(reference, 6), snr_db=30, clock_ppm=40), given(program, reference))
    assert found["rms_delay_spread_s"] == approx(SPREAD_S, rel=0.01)
    assert found["snr_db"] > 30


@pytest.mark.parametrize("scene", [{"snr_db": -10}, {"spur": 1}], ids=["noise", "spur"])
def test_a_loop_is_found_under(program, scene):
    found = measure(program, hear(program, np.tile(PN, 120), **scene), given(program, PN))
    assert found["rms_delay_spread_s"] == approx(SPREAD_S, rel=0.05)


def test_a_spur_far_above_the_signal_gives_no_figure(program):
    assert "narrow signal" in no_signal(program, hear(program, np.tile(PN, 20), spur=3), given(program, PN))


def test_a_transmitter_that_starts_late_stops_and_returns(program):
    sent = with_pauses(np.tile(PN, 140), [40_000, 30_001])
    lines = analyze(program, hear(program, sent), given(program, PN), array={})
    assert len(events(lines, "lock")) == 2
    assert measure(program, program.folder / "scene.sigmf-meta", given(program, PN))["rms_delay_spread_s"] == approx(
        SPREAD_S, rel=0.01)


def test_an_ambiguous_reference_is_named_as_such(program):
    def warnings_for(reference):
        lines = analyze(program, hear(program, np.tile(reference, 20)), given(program, reference), array={})
        return [line for line in events(lines, "warning") if line["kind"] == "ambiguous_reference"]
    warning, = warnings_for(CHIRP)
    # It sweeps 8 MHz in 102.2 us. The delay is read in steps of half a cell.
    assert warning["ambiguous_offset_hz"] == approx(RATE_HZ / 1022)
    assert warning["ambiguous_delay_s"] == approx(1 / 8e6, abs=0.06e-6)
    assert not warnings_for(PN)


@pytest.mark.parametrize("sent, reference", [
    (PN, m_sequence()), (PN, np.r_[m_sequence(), np.zeros(511)]), (PN, PN[:500]), (PN[:800], PN), (PN, CHIRP),
    (stretched(zadoff_chu(25), 1022), stretched(zadoff_chu(26), 1022)), (np.zeros(1022), PN),
], ids=["unshaped", "padded", "half", "too long", "other kind", "other root", "noise"])
def test_a_poor_match_is_refused(program, sent, reference):
    assert "reference" in no_signal(program, hear(program, np.tile(sent, 20)), given(program, reference))


@pytest.mark.parametrize("keys", [{}, {"period_chips": 1022}])
def test_dsss_refuses_a_code_that_was_sent_with_more_samples_to_a_chip(program, keys):
    recording = hear(program, np.tile(PN, 30))
    assert "sounding" in no_signal(program, recording, {"type": "dsss", "code": list(m_sequence()), **keys})
    shaped = {"type": "dsss", "code": list(PN.real)}
    assert measure(program, recording, shaped)["rms_delay_spread_s"] == approx(SPREAD_S, rel=0.03)


def test_a_cable_calibration_leaves_the_rooms_own_spread(program):
    """The steps of docs/sounding.md, through radios whose filters have an echo of their own."""
    def radios(freqs_hz):
        return (1 + 0.4j * np.exp(-2j * np.pi * 0.9e-6 * freqs_hz)) / (1 + 1j * freqs_hz / 2e6)
    waveform = {"type": "sounding", "reference": "pn"}
    config = program.config({"waveform": waveform, "capture": {"source": {"plugin": "sim", "sample_rate_hz": RATE_HZ}}})
    program.ok("record", "sent", "-c", config, "--seconds", 10 * 1022 / RATE_HZ)
    sent = np.tile(samples_of(program.folder / "sent.sigmf-meta", 1)[0], 6)
    cable = hear(program, sent, 2e3, 35, response=radios)
    program.ok("calibrate", cable, "-c", config, "--through", "-o", "radios.json")
    recording = hear(program, sent, -5e3, 25, response=lambda freqs_hz: radios(freqs_hz) * room(freqs_hz))
    assert measure(program, recording, waveform)["rms_delay_spread_s"] > 1.1 * SPREAD_S
    found = summary(program, recording, waveform, array={"calibration": "radios.json"})["sparse"]
    assert found["rms_delay_spread_s"] == approx(SPREAD_S, rel=0.02)


def test_every_form_of_the_reference_gives_one_result(program):
    recording, folder = hear(program, np.tile(PN, 20)), program.folder
    want = measure(program, recording, given(program, PN))["rms_delay_spread_s"]
    PN.astype(np.complex64).tofile(folder / "sent.bin")
    (PN * 9000).view(float).round().astype("<i2").tofile(folder / "sent.iq")
    np.save(folder / "column.npy", np.asfortranarray(PN.real[:, None] * 1e-6).astype(">f8"))
    np.save(folder / "several.npy", np.tile(PN, 3)[None, :-100])
    program.write_sigmf("sent", PN[None], RATE_HZ)
    for keys in ({"reference": "sent.bin"}, {"reference": "sent.iq", "reference_format": "ci16_le"},
                 {"reference": "column.npy"}, {"reference": "several.npy"}, {"reference": "sent.sigmf-meta"}):
        assert measure(program, recording, {"type": "sounding", **keys})["rms_delay_spread_s"] == approx(want, rel=1e-3)
    program.write_sigmf("sent", PN[None], 5e6)
    config = program.config({"waveform": {"type": "sounding", "reference": "sent.sigmf-meta"}})
    assert "resample" in program.call("analyze", recording, "-c", config).stderr


@pytest.mark.parametrize("reference, keys, words", [
    (np.zeros(100), {}, "all zeros"), (np.r_[PN, np.nan], {}, "finite"), (np.ones(100), {}, "needs 32"),
    (np.ones((40, 40)), {}, "one row"), (np.ones(2 ** 17 + 1), {}, "limit"),
    (PN, {"reference": "zadof-chu"}, "zadoff-chu"), (PN, {"reference": "pn", "chips": 500}, "127"),
    (PN, {"reference": "zadoff-chu", "root": 7}, "7 divides"), (PN, {"reference": "chirp", "chips": 10 ** 5}, "limit")])
def test_a_bad_reference_is_explained(program, reference, keys, words):
    done = program.call("check", "-c", program.config({"waveform": given(program, reference, **keys)}))
    assert done.returncode == 2 and words in done.stderr


@pytest.mark.parametrize("name", ["pn", "zadoff-chu", "chirp"])
def test_the_simulator_sends_a_built_in_reference(program, name):
    waveform = {"type": "sounding", "reference": name}
    recording = record(program, waveform, 0.02, sample_rate_hz=RATE_HZ, snr_db=20, cfo_hz=3e3, paths=two_paths())
    assert measure(program, recording, waveform)["rms_delay_spread_s"] == approx(two_path_rms_s(), rel=0.01)


@pytest.mark.parametrize("reference, chips", [("pn", 2 ** bits - 1) for bits in range(5, 17)] + [("zadoff-chu", 512)])
def test_a_built_in_code_has_a_flat_spectrum(program, reference, chips):
    """An m-sequence has the same power in all bins but one, which no other binary code of its length has."""
    waveform = {"type": "sounding", "reference": reference, "chips": chips, "samples_per_chip": 1 + (chips < 32),
                "rolloff": 0}
    length = chips * waveform["samples_per_chip"]
    sent, = samples_of(record(program, waveform, 2 * length / RATE_HZ, sample_rate_hz=RATE_HZ), 1)
    level = abs(np.fft.fft(sent[-length:]))[1:chips // 3]
    assert level.max() / level.min() < 1.01
