"""Wi-Fi cards' logs, with no configuration."""
import os
from pathlib import Path

import numpy as np
import pytest

import csi_logs as logs
from csi_logs import analyze, has_the_room, records
from driver import results

CARDS = {
    "intel": (logs.intel, {}),
    "intel 40": (logs.intel, {"plan": 40}),
    "atheros": (logs.atheros, {}),
    "atheros 40, big-endian": (logs.atheros, {"plan": 40, "order": ">"}),
    **{f"feitcsi {plan}": (logs.feitcsi, {"plan": plan}) for plan in ("legacy", 20, 40, 80, 160, "he20")},
    **{f"picoscenes {card:x}": (logs.picoscenes, {"card": card}) for card in (0x5300, 0x9300, 0x2000, 0x1234)},
    "picoscenes legacy": (logs.picoscenes, {"plan": "legacy"}),
    "esp32": (logs.esp32, {}),
    "esp32 with a secondary": (logs.esp32, {"secondary": 1}),
    "esp32 40": (logs.esp32, {"plan": 40, "secondary": 2, "quoted": True}),
    "nexmon": (logs.nexmon, {}),
    "nexmon 20 in 80": (logs.nexmon, {"chip": 1, "mhz": 80, "centres": [32], "primary": 2}),
    "nexmon repeated": (logs.nexmon, {"mhz": 80, "centres": [-96, -32, 32, 96]}),
    "nexmon 40 in 80": (logs.nexmon, {"chip": 0x6A, "mhz": 80, "plan": 40, "centres": [-64], "cores": [0, 1, 3]}),
    "nexmon 4358": (logs.nexmon, {"chip": 0xDEAD, "mhz": 80, "plan": 80, "n_tx": 2, "cores": [0, 1], "order": ">"}),
    "ubilocate": (logs.nexmon, {"chip": 0, "mhz": 40, "plan": 40, "n_tx": 4, "cores": range(4)}),
    "pcapng": (logs.nexmon, {"chip": 0x6A, "plan": 20, "cores": [0, 1], "blocks": True}),
    "pcapng, big-endian": (logs.nexmon, {"blocks": True, "order": ">"}),
}
FORMATS = ["intel", "atheros", "feitcsi 20", "picoscenes 2000", "esp32", "nexmon", "pcapng, big-endian"]


def of_card(card, count=12):
    return records(CARDS[card][0], count, **CARDS[card][1])


def store(program, parts):
    (program.folder / "log").write_bytes(b"".join(parts))
    return "log"


@pytest.mark.parametrize("card", CARDS)
def test_each_card_gives_the_room(program, card):
    done = program.ok("analyze", store(program, of_card(card, 8)))
    lines = results(logs.parse_lines(done.stdout), "sparse")
    assert [line["time_s"] for line in lines] == pytest.approx(np.arange(8) * 1e-3, abs=1e-9)
    assert {line["transmitter"] for line in lines} == {"unknown" if card.startswith("intel") else "02:00:00:00:00:01"}
    # A conjugated channel has the same spread, but its echo comes first.
    first, echo = lines[-1]["paths"][:2]
    assert has_the_room(lines[-1]) and echo["delay_s"] - first["delay_s"] == pytest.approx(130e-9, rel=0.03)
    # The card's table did the mending, and not the search for steps.
    assert "steps" not in done.stderr and "damaged" not in done.stderr


@pytest.mark.parametrize("card, carrier_hz", [("nexmon 20 in 80", 5220e6), ("nexmon 40 in 80", 5190e6),
                                              ("nexmon repeated", 5180e6), ("esp32 40", 2427e6), ("intel", None)])
def test_the_carrier_is_the_frames(program, card, carrier_hz):
    assert analyze(program, store(program, of_card(card, 2)))[1][0]["carrier_hz"] == carrier_hz


@pytest.mark.parametrize("card", FORMATS)
def test_damage_costs_only_its_records(program, card):
    parts = of_card(card)
    parts[3] = parts[3][:len(parts[3]) // 2]
    parts[7] = parts[7][:9] + b"\xff" * 60 + parts[7][69:] if card == "esp32" else b"\xff" * 60 + parts[7][60:]
    parts[-1] = parts[-1][:-30]
    said, (line,) = analyze(program, store(program, parts))
    assert line["frames"] == 9 and has_the_room(line)
    assert "2 damaged records" in said and "truncated" in said


@pytest.mark.parametrize("card", FORMATS)
def test_a_log_without_a_whole_record_says_so(program, card):
    done = program.call("analyze", store(program, [of_card(card)[0][:-30]]))
    assert done.returncode in (1, 2) and "truncated" in done.stderr


def test_each_sender_and_shape_is_a_stream(program):
    rng = np.random.default_rng(2)
    kinds = [{}, {"sender": logs.OTHER}, {"n_tx": 1}, {}, {"plan": 40}]
    path = store(program, [logs.atheros(rng, i, **kinds[i % 5]) for i in range(30)])
    lines = analyze(program, path)[1]
    totals = {name: sum(line["frames"] for line in lines if line["transmitter"][-1] == name) for name in "12"}
    assert totals == {"1": 24, "2": 6} and all(map(has_the_room, lines))
    assert [line["frames"] for line in analyze(program, path, waveform={"sender": "02:00:00:00:00:02"})[1]] == [6]


def test_the_level_is_the_rssi(program):
    """Each packet has another gain, and all have an RSSI of -55 dBm."""
    lines = results(program.lines("analyze", store(program, of_card("atheros"))), "sparse")
    assert [line["power_db"] for line in lines] == pytest.approx([-55] * 12, abs=0.1)


@pytest.mark.parametrize("form", [
    lambda text: text.encode("utf-16"),
    lambda text: ("\x1b[0m" + text[:-1].replace("\nCSI_", "\n\x1b[0m\xe0", 1)).encode("latin-1"),
    lambda text: b"\xef\xbb\xbf" + text.replace("\n", "\r\r\n").encode(),
    lambda text: text.replace("\n", "\r").encode(),
    lambda text: ("I (312) wifi: connected\ntype,role,mac,rssi,CSI_DATA\n" + text.replace(",", ";")).encode(),
    lambda text: "".join(f"12:00:01.5,{line},0.25\n" * 2 for line in text.splitlines()).encode(),
    lambda text: text.replace("CSI_DATA,", "CSI_DATA,7,2024-01-01 12:00:00,unknown,").rstrip().encode(),
])
def test_esp32_lines_however_they_were_saved(program, form):
    parts = of_card("esp32", 4)
    clean = analyze(program, store(program, parts))
    assert analyze(program, store(program, [form(b"".join(parts).decode())])) == clean


def test_other_esp32_columns_are_named(program):
    line = 'CSI_DATA,7,02:00:00:00:00:01,-23,11,-96,32,4,11,372852,47,0,128,0,"[' + "1," * 127 + '1]"\n'
    done = program.call("analyze", store(program, [line.encode()]))
    assert done.returncode in (1, 2) and "line 1 has other columns" in done.stderr


def through_filter(monkeypatch, **paths):
    """Both radios have a Chebyshev filter of fifth order with 0.5 dB of ripple, which ends at 9.6 MHz."""
    angles, real = np.pi * (2 * np.arange(5) + 1) / 10, np.arcsinh(1 / np.sqrt(10**0.05 - 1)) / 5
    poles = 9.6e6 * (-np.sinh(real) * np.sin(angles) + 1j * np.cosh(real) * np.cos(angles))
    room = logs.room

    def filtered(rng, freqs_hz, n_tx, n_rx):
        return room(rng, freqs_hz, n_tx, n_rx, **paths) * np.prod(poles / (poles - 1j * freqs_hz[:, None]), 1) ** 2
    monkeypatch.setattr(logs, "room", filtered)


def test_a_filter_does_not_pass_for_a_room(program, monkeypatch):
    through_filter(monkeypatch, delays_s=np.zeros(1), gains=np.ones(1))
    path = store(program, of_card("atheros"))
    kept, mended = (analyze(program, path, waveform={"filter": mode})[1][0] for mode in ("keep", "estimate"))
    assert kept["paths"][1]["power_db"] > -10, "the filter looks like a strong echo"
    assert all(echo["power_db"] < -20 for echo in mended["paths"][1:]) and mended["rms_delay_spread_s"] < 10e-9


def test_a_room_survives_the_filters_removal(program, monkeypatch):
    through_filter(monkeypatch)
    line, = analyze(program, store(program, of_card("atheros")))[1]
    assert line["rms_delay_spread_s"] == pytest.approx(logs.SPREAD_S, rel=0.1)
    assert "uncalibrated_filter" in line["flags"]


def test_a_through_calibration_takes_the_filter_out(program, monkeypatch):
    with monkeypatch.context() as cable:
        through_filter(cable, delays_s=np.zeros(1), gains=np.ones(1))
        path = store(program, records(logs.nexmon, 100, chip=0x6A, plan=20))
        program.ok("calibrate", path,  "--through", "-o", "c.json")
    through_filter(monkeypatch)
    path = store(program, records(logs.nexmon, chip=0x6A, plan=20))
    line, = analyze(program, path, array={"calibration": "c.json"})[1]
    assert has_the_room(line) and len(line["paths"]) == 2 and "uncalibrated_filter" not in line["flags"]


@pytest.mark.parametrize("lag_s, flagged", [(200e-9, True), (100e-9, True), (290e-9, False)])
def test_one_stream_from_two_antennas_is_flagged(program, monkeypatch, lag_s, flagged):
    room = logs.room
    monkeypatch.setattr(logs, "room", lambda *shape: room(*shape, np.array([0, -lag_s]), np.array([0.7, 0.6j])))
    assert ("cyclic_shift" in analyze(program, store(program, of_card("esp32")))[1][0]["flags"]) == flagged


def test_shifts_in_a_few_packets_are_flagged(program, monkeypatch):
    """As a sender does that picks its antennas by rate.  The copies are 10 dB down."""
    rng, room, parts = np.random.default_rng(1), logs.room, []
    for index in range(20):
        gains = np.array([1, 0.3j, -0.3]) * [1, index % 8 == 3, index % 8 == 3]
        monkeypatch.setattr(logs, "room", lambda *shape: room(*shape, np.array([0, -200e-9, -400e-9]), gains))
        parts.append(logs.atheros(rng, index, n_tx=1))
    assert "cyclic_shift" in analyze(program, store(program, parts))[1][0]["flags"]


def test_antennas_that_hear_different_copies_are_flagged(program, monkeypatch):
    room = logs.room
    monkeypatch.setattr(logs, "room", lambda rng, freqs_hz, *shape: room(rng, freqs_hz, *shape, np.zeros(1), np.ones(1))
                        * np.exp(2j * np.pi * np.outer([0, 200e-9], freqs_hz)))
    assert "cyclic_shift" in analyze(program, store(program, of_card("feitcsi 20")))[1][0]["flags"]


def test_antennas_that_jump_give_no_bearing(program):
    keys = {"waveform": {"carrier_hz": 2437e6}, "array": {"geometry": "ula", "spacing_m": 0.06},
            "estimators": ["joint"]}
    said, (line,) = analyze(program, store(program, of_card("intel")), **keys)
    assert "jump" in said and line["doa_deg"] is None and has_the_room(line)
    # The first path's phase advances by 0.4 rad from one antenna to the next.
    said, (line,) = analyze(program, store(program, records(logs.atheros, n_tx=1)), **keys)
    assert line["doa_deg"] == pytest.approx(np.degrees(np.arcsin(0.4 / (2 * np.pi * 0.06 * 2437e6 / 3e8))), abs=1)


def test_a_long_log_takes_no_more_memory(program):
    """Through a pipe, which holds the program open to be looked at. The sender is not there, so no estimator runs."""
    config = program.config({"waveform": {"type": "csi", "sender": "02:00:00:00:00:09"}})
    parts, peaks_kb = b"".join(of_card("feitcsi 160")), []
    os.mkfifo(program.folder / "log")
    with open(os.open(program.folder / "log", os.O_RDWR), "wb") as log:
        process = program.start("analyze", "log", "-c", config)
        for copies in (20, 1000):
            log.writelines([parts] * copies)
            status = Path(f"/proc/{process.popen.pid}/status").read_text()
            peaks_kb.append(int(status.split("VmHWM:")[1].split()[0]))
    process.popen.wait(30)
    assert peaks_kb[1] < peaks_kb[0] + 1000 and "waveform.sender" in process.err.read_text()


def test_a_duration_within_the_first_packets(program):
    lines = results(program.lines("analyze", store(program, of_card("atheros", 10)), "--duration", "4.5ms"), "sparse")
    assert [line["time_s"] for line in lines] == pytest.approx(np.arange(5) * 1e-3, abs=1e-9)
