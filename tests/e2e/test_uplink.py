"""A real cell's uplink: handsets made here from TS 36.211, in bursts and with channels of their own, and `sim`'s."""
import numpy as np
import pytest
from pytest import approx

from driver import events, results
from scenes import analyze, no_signal, noise, record, summary, two_path_rms_s, two_paths

CELL = {"type": "ofdm", "pilots": "lte-uplink", "cell_prb": 25, "cell_id": 301}
SIZE, RATE_HZ = 512, 7.68e6
GRANTED = [0, 6, 3, 4, 2, 8, 10, 9]


def gold(seed, count):
    first, second = [1] + [0] * 30, [seed >> i & 1 for i in range(31)]
    for n in range(1600 + count):
        first.append(first[n + 3] ^ first[n])
        second.append(second[n + 3] ^ second[n + 2] ^ second[n + 1] ^ second[n])
    return (np.array(first) ^ second)[1600:1600 + count]


def references(keys, user):
    """[slot, pilot], for 3 resource blocks or more, cyclic_shift 0 and group_assignment 0."""
    cell, sounding = keys["cell_id"], keys.get("channel") == "srs"
    length, weights = keys["prb"] * (6 if sounding else 12), 2 ** np.arange(8)
    prime = max(n for n in range(2, length) if all(n % factor for factor in range(2, n)))
    groups = (cell + gold(cell // 30, 160).reshape(20, 8) @ weights * keys.get("group_hopping", 0)) % 30
    hops = gold(cell // 30 * 32 + cell % 30, 1120).reshape(20, 56)[:, :8] @ weights
    turns = np.full(20, user / 8) if sounding else (GRANTED[user] + hops) / 12
    roots, m = np.floor(prime * (groups + 1) / 31 + 0.5), np.arange(length) % prime
    return np.exp(-1j * np.pi * np.outer(roots, m * (m + 1)) / prime + 2j * np.pi * np.outer(turns, np.arange(length)))


def handset(rng, keys, user, subframes, echo_s, count):
    """`count` subframes, of which it sends in `subframes`, through two paths 3 dB apart."""
    bins = 12 * keys["first_prb"] - 150 + np.arange(12 * keys["prb"])
    channel = 1 + 10 ** -0.15 * np.exp(2j * np.pi * (rng.uniform() - (bins + 0.5) * 15e3 * echo_s))
    pilots, grid = references(keys, user), np.zeros((count, 14, SIZE), complex)
    for subframe in subframes:
        slot, rows = 2 * subframe % 20, np.zeros((14, len(bins)), complex)
        if keys.get("channel") == "srs":
            rows[13, keys["srs_comb"]::2] = pilots[slot + 1]
        else:
            rows[:] = np.fft.fft(np.exp(0.5j * np.pi * (rng.integers(4, size=rows.shape) + 0.5)), norm="ortho")
            rows[[3, 10]] = pilots[slot:slot + 2]
        grid[subframe][:, bins] = rows * channel
    bodies = np.fft.ifft(grid, norm="ortho")
    times = [np.arange(-40 if symbol % 7 == 0 else -36, SIZE) for symbol in range(14)]
    return np.hstack([bodies[:, s, n] * np.exp(1j * np.pi * n / SIZE) for s, n in enumerate(times)]).ravel()


def receive(program, rng, sent, cfo_hz, snr_db, rate_hz=RATE_HZ):
    size = round(len(sent) * rate_hz / RATE_HZ)
    spectrum = np.zeros(size, complex)
    kept = np.arange(-len(sent) // 3, len(sent) // 3)
    spectrum[kept] = np.fft.fft(sent, norm="ortho")[kept]
    samples = np.fft.ifft(spectrum, norm="ortho") * np.exp(2j * np.pi * cfo_hz / rate_hz * np.arange(size))
    samples += 10 ** (-snr_db / 20) * noise(rng, size)
    return program.write_sigmf("handsets", samples[None, int(rng.uniform(0.1, 0.9) * 1e-3 * rate_hz):], rate_hz)


def by_user(program, recording, keys):
    return {line["transmitter"]: line for line in analyze(program, recording, keys, "--summary")}


# Without group hopping, groups 0 and 29 look almost the same when they are a subcarrier off.
@pytest.mark.parametrize("cell_id, hopping, cfo_hz, rate_hz", [(301, True, 71e3, 7.68e6), (30, False, -38e3, 10e6),
                                                               (59, False, 16e3, 6.25e6)])
def test_a_handset_in_bursts(program, cell_id, hopping, cfo_hz, rate_hz):
    keys = {**CELL, "cell_id": cell_id, "group_hopping": hopping, "prb": 12, "first_prb": 9, "users": 5}
    rng, subframes = np.random.default_rng(cell_id), [3, 4, 12, 20, 21, 22, 28, 36, 44]
    recording = receive(program, rng, handset(rng, keys, 5, subframes, 2e-6, 50), cfo_hz, 20, rate_hz)
    found = by_user(program, recording, keys)["user 5"]
    assert (found["frames"], found["cell_id"]) == (len(subframes), cell_id)
    assert found["cfo_hz"] == approx(cfo_hz, abs=50)
    assert found["rms_delay_spread_s"] == approx(two_path_rms_s(), rel=0.03)


@pytest.mark.parametrize("channel", [{"prb": 15, "first_prb": 2},
                                     {"channel": "srs", "srs_comb": 1, "prb": 20, "first_prb": 2}])
def test_users_of_one_allocation_keep_their_own_figures(program, channel):
    keys = {**CELL, **channel, "group_hopping": True, "users": [0, 2, 4, 6] if "channel" in channel else [0, 1, 2, 7]}
    rng, echoes_s = np.random.default_rng(1), dict(zip(keys["users"], [0.8e-6, 2e-6, 1.4e-6]))
    sending = dict(zip(keys["users"], [range(1, 40), range(1, 40, 2), range(1, 40)]))
    sent = sum(level * handset(rng, keys, user, sending[user], echoes_s[user], 41)
               for user, level in zip(echoes_s, [1, 0.5, 0.7]))
    found = by_user(program, receive(program, rng, sent, -22e3, 25), keys)
    assert set(found) == {f"user {user}" for user in echoes_s}  # the fourth is silent
    for user, echo_s in echoes_s.items():
        assert found[f"user {user}"]["frames"] == len(sending[user])
        assert found[f"user {user}"]["rms_delay_spread_s"] == approx(two_path_rms_s(echo_s), rel=0.03)


def test_sounding_every_twenty_milliseconds(program):
    keys = {**CELL, "channel": "srs", "srs_comb": 0, "prb": 24, "first_prb": 0, "users": 3, "longest_pause_s": 0.02}
    rng = np.random.default_rng(2)
    lines = analyze(program, receive(program, rng, handset(rng, keys, 3, range(7, 110, 20), 2e-6, 110), 9e3, 15), keys)
    assert len(events(lines, "lock")) == 1
    assert np.diff([line["time_s"] for line in results(lines, "sparse")]) == approx([0.02] * 5, abs=1e-6)
    assert results(lines, "sparse")[-1]["rms_delay_spread_s"] == approx(two_path_rms_s(), rel=0.03)


def test_another_cell_and_noise_give_nothing(program):
    keys, rng = {**CELL, "prb": 6, "first_prb": 4}, np.random.default_rng(3)
    recording = receive(program, rng, handset(rng, keys, 0, range(30), 1e-6, 60), 0, 30)
    assert "uplink of LTE cell 302" in no_signal(program, recording, {**keys, "cell_id": 302})


@pytest.mark.parametrize("keys", [{"pucch_format": "1", "pucch_resource": 41, "pucch_shift_step": 2},
                                  {"pucch_format": "2b", "pucch_resource": 5, "group_hopping": True},
                                  {"pucch_format": "2", "prefix": "extended"}])
def test_the_control_channel_gives_both_edges(program, keys):
    waveform = {**CELL, "channel": "pucch", **keys}
    recording = record(program, waveform, 0.04, snr_db=25, cfo_hz=33e3, paths=[{}], start_sample=12345)
    found = by_user(program, recording, waveform)
    assert {name.split(", ")[1] for name in found} == {"lower edge", "upper edge"}
    for line in found.values():
        assert line["frames"] >= 38
        assert line["cfo_hz"] == approx(33e3, abs=100)


def test_the_shared_channel_carries_data(program):
    waveform = {**CELL, "sequence_hopping": True, "cyclic_shift": 3, "group_assignment": 7, "prb": 8,
                "payload": "turbo", "modulation": "16qam"}
    recording = record(program, waveform, 0.04, snr_db=20, cfo_hz=-50e3, clock_ppm=15, paths=two_paths(), channels=2,
                       start_sample=23456)
    found = summary(program, recording, waveform, detectors=[{"plugin": "mmse"}])
    assert found["sparse"]["rms_delay_spread_s"] == approx(two_path_rms_s(), rel=0.03)
    assert found["mmse"]["bler"] == 0


@pytest.mark.parametrize("keys, words", [
    ({"cell_id": None, "group_hopping": True}, "needs cell_id"), ({"users": [1, 1]}, "all different"),
    ({"channel": "srs", "prb": 6}, "multiple of 4"), ({"channel": "pucch", "prb": 2}, "no effect on this channel"),
    ({"channel": "pucch", "pucch_resource": 2000}, "past the middle"), ({"prb": 1, "users": [2, 3]}, "told apart")])
def test_impossible_keys_are_refused(program, keys, words):
    done = program.call("check", "-c", program.config({"waveform": {**CELL, **keys}}))
    assert done.returncode == 2 and words in done.stderr
