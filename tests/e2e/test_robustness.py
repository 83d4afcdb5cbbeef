"""Trouble in mid-stream is named and leaves nothing behind; what should not matter does not."""
import numpy as np
import pytest
from pytest import approx

from driver import events, results
from scenes import (LTE, OFDM, RATE_HZ, analyze, noise, record, samples_of, summary, two_path_rms_s, two_paths,
                    warnings)

START, END = 150_000, 300_000


@pytest.fixture(params=[LTE, OFDM], ids=["lte", "ofdm"])
def waveform(request):
    return request.param


@pytest.fixture
def samples(program, waveform):
    width = {"prb": 6} if waveform is LTE else {}
    return samples_of(record(program, waveform, 0.3, **width, channels=4, snr_db=20, cfo_hz=5e3, clock_ppm=10,
                             paths=two_paths()), 4)


def recovered(program, waveform, samples, cfo_hz=5e3):
    """Asserts that the last figures are those of a clean recording, and returns all lines."""
    lines = analyze(program, program.write_sigmf("troubled", samples, RATE_HZ), waveform, estimators=["joint"])
    last = results(lines, "joint")[-1]
    assert last["time_s"] > samples.shape[1] / RATE_HZ - 0.005
    assert last["snr_db"] == approx(20, abs=0.5)
    assert last["cfo_hz"] == approx(cfo_hz, abs=20)
    assert last["rms_delay_spread_s"] == approx(two_path_rms_s(), rel=0.02)
    assert last["doa_deg"] == approx(20, abs=0.5)
    return lines


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_values_that_are_not_finite(program, waveform, samples, value):
    samples[1, START:START + 100] = value
    assert warnings(recovered(program, waveform, samples)) == ["not_finite"]


def test_silence(program, waveform, samples):
    samples[:, START:END] = 0
    assert warnings(recovered(program, waveform, samples)) == ["silence"]


def test_signal_is_lost_and_found_again(program, waveform, samples):
    samples[:, START:END] = samples.std() * noise(np.random.default_rng(1), (4, END - START))
    lines = recovered(program, waveform, samples)
    assert [line["event"] for line in lines if "event" in line] == ["start", "lock", "unlock", "lock"]
    assert not [line for line in results(lines, "joint") if START < line["time_s"] * RATE_HZ < END - 4032]


def test_dead_antenna_takes_the_bearing_while_it_lasts(program, waveform, samples):
    samples[2, START:END] = 0
    lines = recovered(program, waveform, samples)
    assert [(line["kind"], line["antenna"]) for line in events(lines, "warning")] == [("dead_antenna", 2)]
    dead = [line for line in results(lines, "joint") if START + 40_000 < line["time_s"] * RATE_HZ < END - 4032]
    assert dead and all(line["doa_deg"] is None and "dead" in line["note"] for line in dead)


def test_spikes_poison_nothing(program, waveform, samples):
    samples[0, START:START + 40_000:1900] = 1e8
    assert warnings(recovered(program, waveform, samples)) == []


def test_dc_and_a_step_in_it(program, waveform, samples):
    level = samples.std()
    samples += 3 * level * np.array([[1], [1j], [-2], [0.5]])
    samples[:, START:] += 2j * level
    recovered(program, waveform, samples)


@pytest.mark.parametrize("count", [1, 3, 21, 64])  # the last two are where the pilots' combs repeat
def test_samples_dropped_without_a_word(program, waveform, samples, count):
    lines = recovered(program, waveform, np.delete(samples, np.s_[START:START + count], axis=1))
    assert len(events(lines, "lock")) == 2


def test_carrier_jumps(program, waveform, samples):
    samples[:, START:] *= np.exp(2j * np.pi * 2700 / RATE_HZ * np.arange(samples.shape[1] - START))
    assert "carrier jumped" in events(recovered(program, waveform, samples, 7700), "unlock")[0]["message"]


def test_clipping_is_named_and_the_cell_still_read(program):
    recording = record(program, LTE, 0.05, prb=6, snr_db=20, paths=two_paths(), sample_type="ci8", level_db=-1)
    lines = analyze(program, recording, LTE)
    assert warnings(lines) == ["clipping"]
    assert results(lines, "sparse")[-1]["rms_delay_spread_s"] == approx(two_path_rms_s(), rel=0.05)


def test_scale_phase_and_delay_change_no_spread_or_bearing(program, waveform, samples):
    def figures(changed):
        found = summary(program, program.write_sigmf("changed", changed, RATE_HZ), waveform,
                        estimators=["ls", "sparse", "joint"])
        return [line["rms_delay_spread_s"] for line in found.values()] + [found["joint"]["doa_deg"]]

    samples = samples[:, :120_000]
    plain = figures(samples)
    for factor in (1e-9, 1e9, np.exp(2j)):
        assert figures(samples * factor) == approx(plain, rel=1e-3)
    # The windows fall on other samples, so the noise in them differs a little.
    late = np.fft.ifft(np.fft.fft(samples) * np.exp(-2j * np.pi * np.fft.fftfreq(samples.shape[1]) * 123.4))
    assert figures(late) == approx(plain, rel=0.005)
