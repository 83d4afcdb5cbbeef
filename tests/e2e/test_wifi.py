"""Wi-Fi from `sim`, and from real stations, whose recordings are other people's and are looked for beside the
checkout."""
import json

import numpy as np
import pytest
from pytest import approx

from driver import SOURCE, events, parse_lines
from scenes import analyze, no_signal, noise, record, two_path_rms_s, two_paths

WIFI = {"type": "wifi"}
FIRST, SECOND = "02:00:00:00:00:01", "02:00:00:00:00:02"
FOLDER = SOURCE.parent / "shared/data/wifi"
needs_recordings = pytest.mark.skipif(not FOLDER.is_dir(), reason="the recordings in ../shared/data/wifi are absent")


def two_stations(program, **source):
    other = {"power_db": -6, "cfo_hz": 760e3, "profile": "exponential", "delay_spread_s": 40e-9}
    return record(program, WIFI, 0.01, paths=two_paths(330e-9), snr_db=30, cfo_hz=-450e3, packet_bytes=60,
                  other_transmitters=[other], **source)


def by_station(program, recording, waveform=WIFI):
    return {line["transmitter"]: line for line in analyze(program, recording, waveform, "--summary")}


@pytest.mark.parametrize("rate_hz", [20e6, 25e6])
def test_each_station_has_its_own_figures(program, rate_hz):
    found = by_station(program, two_stations(program, sample_rate_hz=rate_hz, channels=2), {})
    assert set(found) == {FIRST, SECOND}
    assert found[FIRST]["rms_delay_spread_s"] == approx(two_path_rms_s(330e-9), rel=0.02)
    assert found[SECOND]["rms_delay_spread_s"] < 90e-9
    assert "cyclic_shift" not in found[FIRST]["flags"]
    assert [found[name]["cfo_hz"] for name in (FIRST, SECOND)] == approx([-450e3, 310e3], abs=500)


def test_an_event_describes_each_packet(program):
    packets = events(analyze(program, two_stations(program, mcs=3), WIFI), "packet")
    told = {(p["format"], p["mcs"], p["rate_bps"], p["length_bytes"], p["fcs_ok"]) for p in packets[:-1]}
    assert len(packets) > 10 and told == {("ht", 3, 26e6, 60, True)}


def test_a_station_can_be_picked_and_hidden(program):
    recording = two_stations(program)
    assert set(by_station(program, recording, {**WIFI, "transmitter": SECOND.replace(":", "-")})) == {SECOND}
    hidden = {**WIFI, "anonymous": True}
    assert set(by_station(program, recording, hidden)) == {"station-1", "station-2"}
    done = program.ok("analyze", recording, "-c", program.config({"waveform": {**hidden, "transmitter": "station-2"}}))
    assert "02:00" not in done.stdout + done.stderr
    assert {line["transmitter"] for line in parse_lines(done.stdout) if "transmitter" in line} == {"station-2"}
    assert "none from waveform.transmitter" in no_signal(program, recording, {**WIFI, "transmitter": "unnamed-9"})
    for keys, words in ({**WIFI, "transmitter": "02"}, "an address"), ({**hidden, "transmitter": FIRST}, "quote"):
        refused = program.call("analyze", recording, "-c", program.config({"waveform": keys}))
        assert refused.returncode == 2 and words in refused.stderr


def test_cyclic_shifts_are_taken_out_or_flagged(program):
    channel = {"paths": two_paths(330e-9), "snr_db": 30, "ports": 2, "packet_bytes": 60}
    legacy, = by_station(program, record(program, WIFI, 0.004, **channel)).values()
    assert "cyclic_shift" in legacy["flags"]
    apart = by_station(program, record(program, WIFI, 0.004, mcs=9, **channel))["unnamed-1/2tx"]
    assert "cyclic_shift" not in apart["flags"]
    assert apart["rms_delay_spread_s"] == approx(two_path_rms_s(330e-9), rel=0.02)


def test_noise_gives_no_stream(program):
    recording = program.write_sigmf("noise", noise(np.random.default_rng(1), (1, 400_000)), 20e6)
    assert "802.11a/g/n" in no_signal(program, recording, WIFI)


@needs_recordings
@pytest.mark.parametrize("name", ["cable_9mbps", "cable_48mbps", "cable_mcs0_sgi", "cable_mcs7", "air_ack"])
def test_real_packets_decode_also_when_shifted_and_under_dc(program, name):
    facts = json.loads((FOLDER / "truth.json").read_text())[name]
    samples = np.fromfile(FOLDER / f"{name}.sigmf-data", "<i2").astype(np.float32).view(np.complex64)
    worse = (samples - samples.mean()) * np.exp(2j * np.pi * 430e3 / 20e6 * np.arange(len(samples))) + 2 * samples.std()
    for recording in FOLDER / f"{name}.sigmf-meta", program.write_sigmf("worse", worse[None], 20e6):
        packets = events(program.lines("analyze", recording), "packet")
        assert [packet["fcs_ok"] for packet in packets] == [True] * facts["fcs"]
        assert sum(packet["format"] == "ht" for packet in packets) == facts["ht"]


@needs_recordings
def test_a_real_station_with_two_antennas(program):
    found = program.lines("analyze", FOLDER / "air_mcs0.sigmf-meta", "--summary", "--set", "waveform.anonymous=true",
                          "--set", "metrics.threshold_db=20")
    found = {line["transmitter"]: line for line in found}
    assert set(found) == {"station-1", "unnamed-1", "unnamed-1/2tx"}
    assert ["cyclic_shift" in found[name]["flags"] for name in sorted(found)] == [False, True, False]
    # Its peer sends from one antenna through the same room, and the radios' filters alone give about 20 ns.
    assert found["unnamed-1/2tx"]["rms_delay_spread_s"] == approx(found["station-1"]["rms_delay_spread_s"], abs=10e-9)
