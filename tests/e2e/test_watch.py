"""From a recording, a log or a radio to results or the dashboard, in one command."""
import re

import numpy as np
import pytest

import csi_logs as logs
from driver import events, parse_lines, results
from live import Stream, terminal_fixture  # noqa: F401
from scenes import LTE, RATE_HZ, noise, record, samples_of, two_path_rms_s, two_paths
from test_security import radio  # noqa: F401
from test_streams import two_cells

SLOW_HZ = 96e3
THIN = {"type": "ofdm", "pilots": "comb", "fft_size": 64, "cp_length": 16}


def two_places(program):
    """Ten seconds, in whose second half the echo is half as late."""
    halves = [np.fromfile(record(program, THIN, 5, sample_rate_hz=SLOW_HZ, snr_db=30, paths=two_paths(delay_s))
                          .with_suffix(".sigmf-data"), np.complex64) for delay_s in (40e-6, 20e-6)]
    program.config({"waveform": THIN})
    return program.write_sigmf("it's: a #drive", np.concatenate(halves)[None], SLOW_HZ, captures=[
        {"core:sample_start": i * len(halves[0]), "core:frequency": 1.8e9, "core:datetime": f"2020-01-01T00:0{i}:00Z",
         "core:geolocation": {"type": "Point", "coordinates": [4.5, 51 + i]}} for i in range(2)])


def a_log(program, count):
    rng, path = np.random.default_rng(1), program.folder / "room.dat"
    path.write_bytes(b"".join(logs.atheros(rng, 2000 * index) for index in range(count)))  # 2 s apart
    return path


def test_a_recording_is_played_once_and_says_what_when_and_where(program):
    recording = two_places(program)
    lines = program.lines("watch", recording.name, "-c", "config.yaml", "--start", 4, "--speed", 4, "--tag", "mine")
    found = results(lines, "sparse")
    assert len(events(lines, "end")) == 1
    for line, minute, delay_s in ((found[20], 0, 40e-6), (found[-1], 1, 20e-6)):
        assert (line["source"], line["tag"], line["latitude_deg"]) == (recording.name, "mine", 51 + minute)
        assert line["utc"].startswith(f"2020-01-01T00:0{minute}:04")
        assert line["rms_delay_spread_s"] == pytest.approx(two_path_rms_s(delay_s), rel=0.1)


def test_a_log_and_a_pipe_need_no_configuration(program):
    found = results(program.lines("watch", a_log(program, 10), "--speed", 100, "--start", 5), "sparse")
    assert len(found) == 7 and logs.has_the_room(found[-1]) and found[-1]["source"].endswith("room.dat")
    with record(program, LTE, 0.05, prb=6, cell_id=9, paths=two_paths()).with_suffix(".sigmf-data").open("rb") as data:
        done = program.ok("watch", "-", "--format", "cf32_le", "--rate", RATE_HZ, stdin=data)
    assert results(parse_lines(done.stdout), "sparse")[-1]["cell_id"] == 9


def test_a_configuration_brings_its_own_source(program):
    watching = program.start("watch", "-c", Stream(program, [{"plugin": "sparse"}]).path)
    watching.wait_line(lambda line: line.get("source") == "sim", "a result")
    assert watching.stop() == 0


@pytest.mark.parametrize("args, status, message", [
    ([], 2, "usage: fadescope watch"),
    (["missing.sigmf-meta"], 1, "missing.sigmf-meta"),
    (["noise.sigmf-meta"], 3, "no signal"),
    (["noise.sigmf-meta", "--start", 7], 2, "the recording lasts 0.05 s"),
    (["noise.sigmf-meta", "--gain", 7], 2, "need --radio"),
    (["noise.sigmf-meta", "noise.sigmf-meta"], 2, "only files of channel state can be joined"),
    (["--set", "capture.source.plugin=sim", "--speed", 2], 2, "are for recordings")])
def test_mistakes_are_named_once(program, args, status, message):
    program.write_sigmf("noise", noise(np.random.default_rng(1), (1, 96000)), RATE_HZ)
    done = program.call("watch", *args)
    assert (done.returncode, done.stderr.count(message)) == (status, 1), done.stderr


def test_a_radio_is_opened_and_tuned(program, radio, terminal):  # noqa: F811
    terminal.start("watch", "--radio", radio["device"], "--carrier", "806M", "--rate", "2.1M", "--gain", 12)
    terminal.wait(r"Link LIVE +1 x 2\.087 MS/s ci16 +806 MHz")
    terminal.press("8")
    terminal.wait("! .*granted 2086956")  # the capture's warning, that another rate was granted
    terminal.press("6", "f", "816M", "Enter")
    terminal.wait(r"Link LIVE.* 816 MHz(.|\n)* 815\.5 +816 +816\.5 ")
    terminal.press("q")
    assert terminal.ending() == 0
    done = program.call("watch", "--radio", "driver=fadetest,absent=1", "--carrier", "806M")
    assert done.returncode != 0 and "no such radio" in done.stderr and "no signal" not in done.stderr


def test_a_radio_without_a_carrier_offers_what_it_finds(program, radio, terminal):  # noqa: F811
    samples = samples_of(record(program, LTE, 0.04, prb=6, cell_id=42, snr_db=30, paths=two_paths()), 1)
    (samples[0] * 300 / samples.std()).tofile(program.folder / "air.cf32")
    device = f"driver=fadetest,air={program.folder}/air.cf32,air_hz=806.3e6"
    args = ["watch", "--radio", device, "--band", "806M:807M", "--rate", RATE_HZ]
    terminal.start(*args)
    terminal.wait(r"1 +806\.3000 +lte +cell 42(.|\n)*Watch which")
    terminal.press("7", "Enter", "1", "Enter")
    terminal.wait(r"806\.3 MHz(.|\n)*LOCKED +LTE cell 42")
    terminal.press("q")
    assert terminal.ending() == 0
    unattended = program.start(*args)
    unattended.wait_line(lambda line: "estimator" in line and line["cell_id"] == 42, "a result")
    assert unattended.stop() == 0 and "--carrier 806.3M" in unattended.err.read_text()


def position(terminal, state):
    return float(terminal.wait(rf"File {state} .* ([\d.]+) of ")[1])


def test_pause_step_seek_and_speed(program, terminal):
    terminal.start("watch", two_places(program).name, "-c", "config.yaml", "--speed", 0.25)
    terminal.wait(r"Delay spread +1[89]\.\d us")
    assert "DOA" not in terminal.screen() and "Response, tx 0" in terminal.screen()  # one antenna
    terminal.press("p", "+", "+")
    terminal.wait(r"File PAUSED .* of 10\.0 s  x1\n")
    terminal.press("j", "7", "Enter")
    terminal.wait(r"52\.00000, 4\.50000(.|\n)*File PAUSED +█{28,30}·+ +7\.[23] of(.|\n)*Delay spread +9\.\d\d us")
    terminal.press(".")
    terminal.wait(r"File PAUSED .* 7\.5 of")
    terminal.press("[")
    terminal.wait(r"File PAUSED .* 7\.[23] of")
    terminal.press("+", "+", "+", "Space")
    terminal.wait(r"File AT END +█+ +10\.0 of 10\.0 s  x8")
    terminal.press("-", "-", "-", "-", "p")
    assert position(terminal, "PLAYING") < 5
    terminal.wait(r"lost 0(.|\n)*Delay spread +1[89]\.\d us")
    terminal.press("q")
    assert terminal.ending() == 0


def test_two_cells_are_listed_and_chosen(program, terminal):
    terminal.start("watch", two_cells(program), "--set", "waveform={type: lte, cells: 2}")
    terminal.wait(r"AT END .* x0\.0625")  # slowed, since it is short
    # The spreads are 943 and 472 ns, and each cell is noise to the other.
    first, second = r"(8[5-9]\d ns|9\d\d ns|1\.0\d us)", r"(4[2-9]\d|5[0-2]\d) ns"
    terminal.wait(rf"of 2  LTE cell 77(.|\n)*Delay spread +{first}")
    terminal.press("t")
    terminal.wait(rf"of 2  LTE cell 301(.|\n)*Delay spread +{second}")
    terminal.press("9")
    powers = [float(terminal.wait(rf"{name} +(\S+) dBFS +{spread}")[1])
              for name, spread in ((" cell 77", first), (">cell 301", second))]
    assert powers[0] - powers[1] == pytest.approx(3.1, abs=0.7)
    terminal.resize(160, 48)
    terminal.press("1")
    terminal.wait(r"one chosen(.|\n)*Delay profile")
    terminal.press("b")
    terminal.wait(r"following the strongest(.|\n)*>cell 77")


def test_a_log_is_stepped_and_recorded(program, terminal):
    terminal.start("watch", a_log(program, 40))
    terminal.wait(r"channel state, 2 rx  2437 MHz(.|\n)*Delay profile: sparse")
    terminal.press("p")
    position(terminal, "PAUSED")
    terminal.press("6")
    terminal.wait("no spectrum")
    terminal.press("j", "50", "Enter")
    terminal.wait(r"File PAUSED .* 50\.0 of 78\.0 s")
    terminal.press("r")
    terminal.wait("RECORDING")
    for keys, at_s in ((["."], 52), (["j", "10", "Enter"], 10), (["."], 12)):
        terminal.press(*keys)
        terminal.wait(rf"File PAUSED .* {at_s}\.0 of")
    terminal.press("r")
    kept = results(program.lines("analyze", terminal.wait(r"saved (\S+\.fcsi)")[1]), "sparse")
    assert len(kept) >= 3 and logs.has_the_room(kept[-1])


def test_two_bands_of_bursts_keep_their_bearings(program, terminal):
    """One transmitter stops after the first second, and the other goes on."""
    rng, n, rate_hz, carrier_hz = np.random.default_rng(1), 300_000, 100e3, 433.92e6
    freqs_hz, samples = np.fft.fftfreq(n, 1 / rate_hz), 0.01 * noise(rng, (4, n))
    for offset_hz, doa_deg, end in ((-25e3, 20, n // 3), (25e3, -40, n)):
        sent = np.fft.ifft(np.fft.fft(noise(rng, n)) * (abs(freqs_hz - offset_hz) < 5e3)) * (np.arange(n) < end)
        turns = np.arange(4) * 0.3 * np.sin(np.radians(doa_deg)) * carrier_hz / 299792458
        samples += 0.3 * np.exp(2j * np.pi * turns)[:, None] * sent
    config = program.config({
        "array": {"geometry": "ula", "spacing_m": 0.3}, "waveform": {"type": "blind", "block_samples": 4096},
        "estimators": [{"plugin": "music", "name": "low", "band_hz": [433.885e6, 433.905e6]},
                       {"plugin": "music", "name": "high", "band_hz": [15e3, 35e3]}]})
    terminal.start("watch", program.write_sigmf("bursts", samples, rate_hz, carrier_hz), "-c", config)
    terminal.wait("AT END")
    terminal.wait(r"DOA +(19|20)\.\d deg +heard \d+ s ago +low(.|\n)*Past bearings: low")
    assert "Delay" not in terminal.screen()
    terminal.press("e")
    terminal.wait(r"DOA +-(39|40)\.\d deg .* high(.|\n)*Angle spectrum: high")
    terminal.press("6")
    terminal.wait("Waterfall")
    lines = terminal.screen().splitlines()
    scale = next(line for line in lines if " 433.94 " in line)
    middles = {name: np.mean(next(filter(None, (re.search(rf"\[=* {name} =*\]", line) for line in lines))).span())
               for name in ("low", "high")}
    newest = lines[next(i for i, line in enumerate(lines) if "Waterfall" in line) + 1]
    assert "▓" not in newest[:40] and re.search("[▓█]{6}", newest[40:]), "\n".join(lines)  # only the high one is left
    centre = scale.index("433.92") + 3  # and the plot's 73 columns span 100 kHz
    assert middles == pytest.approx({"low": centre - 73 / 4, "high": centre + 73 / 4}, abs=1.5)
