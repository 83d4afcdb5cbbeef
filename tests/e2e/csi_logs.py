"""Writes a known room into each card's log, with that card's faults."""
import struct

import numpy as np

from driver import parse_lines, results

SPACING_HZ = 312_500
DELAYS_S, GAINS = np.array([0, 130e-9]), np.array([1, 0.5j])
SPREAD_S = 0.4 * 130e-9  # two paths with powers 1 and 1/4
STATION, OTHER = bytes.fromhex("020000000001"), bytes.fromhex("020000000002")
SHIFTS_S = [0, -400e-9, -200e-9, -600e-9]
# The inner and outer subcarrier, and the pilots.
PLANS = {"legacy": (1, 26, [7, 21]), 20: (1, 28, [7, 21]), 40: (2, 58, [11, 25, 53]), 80: (2, 122, [11, 39, 75, 103]),
         "he20": (2, 122, [22, 48, 90, 116])}


def tones_of(plan):
    """The subcarriers, and which are pilots."""
    if plan == 160:
        tones, pilots = tones_of(80)
        return np.r_[tones - 128, tones + 128], np.r_[pilots, pilots]
    inner, outer, pilots = PLANS[plan]
    tones = np.r_[-outer:1 - inner, inner:outer + 1]
    return tones, np.isin(abs(tones), pilots)


def rotation(plan, tones):
    negated = {80: tones >= -64, 160: ((tones >= -192) & (tones < 0)) | (tones >= 64)}.get(plan, tones > 9999)
    return np.where(negated, -1, 1) * np.where((tones > 0) & (plan == 40), 1j, 1)


def noise(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def room(rng, freqs_hz, n_tx=1, n_rx=1, delays_s=DELAYS_S, gains=GAINS):
    """One packet, [tx, rx, subcarrier], at 40 dB, with a gain, phase and timing of its own."""
    links = np.arange(n_tx * n_rx).reshape(n_tx, n_rx, 1)
    paths = gains * np.exp(1j * links * (0.4 - 1.3 * np.arange(len(gains))))
    channel = paths @ np.exp(-2j * np.pi * np.outer(delays_s, freqs_hz))
    own = rng.uniform(0.5, 1) * np.exp(2j * np.pi * (rng.uniform() - rng.uniform(0, 2e-7) * freqs_hz))
    return own * (channel + 0.01 * noise(rng, *channel.shape))


def on_air(rng, plan, tones, n_tx=1, n_rx=1):
    return room(rng, tones * SPACING_HZ / (4 if plan == "he20" else 1), n_tx, n_rx) * rotation(plan, tones)


def parts(values):
    return np.round(np.stack([values.real, values.imag], -1)).astype(int)


def bits_of(numbers, width):
    return (numbers[..., None] >> np.arange(width)) & 1


def pack(bits):
    return np.packbits(bits.ravel().astype(np.uint8), bitorder="little").tobytes()


def frame_from(sender):
    return b"\x88\0\0\0" + b"\xff" * 6 + sender + bytes(10)


def intel_values(rng, plan, n_tx, n_rx, order):
    tones = np.r_[-28:-1:2, -1, 1:28:2, 28] if plan == 20 else np.r_[-58:59:4]
    values = 70 * on_air(rng, plan, tones, n_tx, n_rx) * 1j ** rng.integers(0, 4, (n_rx, 1))
    fields = bits_of(parts(values[:, order].transpose(2, 1, 0)), 8).reshape(30, -1)
    return pack(np.c_[np.ones((30, 3), int), fields])


def intel(rng, index, plan=20, n_tx=2, n_rx=3):
    order = rng.permutation(n_rx)
    values = intel_values(rng, plan, n_tx, n_rx, order)
    # The clock wraps after the third packet.
    body = struct.pack("<I4x8BHH", (index * 1000 - 2500) % 2**32, n_rx, n_tx, 40, 40, 40, 0, 50,
                       int(order @ 4 ** np.arange(n_rx)), len(values), 0x800 * (plan == 40)) + values
    return struct.pack(">HB", len(body) + 1, 0xBB) + body


def atheros_values(rng, plan, n_tx, n_rx):
    values = 300 * on_air(rng, plan, tones_of(plan)[0], n_tx, n_rx)
    return pack(bits_of(parts(values.transpose(2, 0, 1))[..., ::-1], 10))


def atheros(rng, index, plan=20, order="<", sender=STATION, n_tx=2):
    values, frame = atheros_values(rng, plan, n_tx, 2), frame_from(sender)
    return struct.pack(order + "HQHH11BH", 25 + len(values) + len(frame), index * 1000, len(values), 2437, 0, 0, 0x80,
                       plan == 40, len(tones_of(plan)[0]), 2, n_tx, 40, 40, 40, 128, len(frame)) + values + frame


def ax_values(rng, plan):
    tones, pilots = tones_of(plan)
    values = (150 * on_air(rng, plan, tones, 1, 2) * rng.choice([-1, 1], (2, 1)) * ~pilots).conj()
    order = np.argsort(~pilots & (plan == "legacy"), kind="stable")
    return parts(values[..., order]).astype("<i2").tobytes()


def ax_header(index, plan, size):
    header = bytearray(272)
    rate = {"legacy": 0x100, 20: 0x200, 40: 0xB00, 80: 0x1300, 160: 0x1B00, "he20": 0x400}[plan]
    for at, layout, values in ((0, "<I", [size]), (46, "BB", [2, 1]), (52, "<I", [size // 8]), (60, "<II", [50, 50]),
                               (68, "6s", [STATION]), (88, "<II", [index * 1000, rate])):
        struct.pack_into(layout, header, at, *values)
    return bytes(header)


def feitcsi(rng, index, plan=20):
    values = ax_values(rng, plan)
    return ax_header(index, plan, len(values)) + values


def picoscenes(rng, index, card=0x2000, plan=20):
    def segment(name, version, body):
        return struct.pack("<IB", len(name) + len(body) + 3, len(name)) + name + struct.pack("<H", version) + body

    tones = tones_of(plan)[0]
    if card == 0x1234:
        values = (tones.astype("<i2").tobytes() + b"BBv2\3" + struct.pack("<3Q", len(tones), 1, 2) + b"CD@C"
                  + on_air(rng, plan, tones, 1, 2).tobytes())
    else:
        values = (ax_values(rng, plan) if card == 0x2000 else atheros_values(rng, plan, 1, 2) if card == 0x9300
                  else intel_values(rng, plan, 1, 2, [1, 0]))
    is_ax = card == 0x2000
    csi = (struct.pack("<H", card) + b"C" * is_ax
           + struct.pack("<BHQQIH3B", plan != "legacy", 20, 2412_000_000, 20_000_000, SPACING_HZ,
                         30 if card == 0x5300 else len(tones), 1, 2, 0)
           + b"\1\0" * is_ax + struct.pack("<BhI", 0x21, 0, len(values)) + values)
    segments = [segment(b"RxSBasic", 1, struct.pack("<HQ16x", card, 0 if is_ax else index * 1000)),
                segment(b"CSI\0", 4 if is_ax else 2, csi)]
    segments += [segment(b"MVMExtra\0", 1, b"\x10\1" + ax_header(index, plan, len(values)))] * is_ax
    body = struct.pack("<IHB", 0x20150315, 1, len(segments)) + b"".join(segments) + frame_from(STATION)
    return struct.pack("<I", len(body)) + body


def esp32(rng, index, plan="legacy", secondary=0, quoted=False):
    def field(plan, size):
        bins, tones = np.zeros(size, complex), tones_of(plan)[0]
        bins[tones] = 70 * on_air(rng, plan, tones)[0, 0]
        return bins

    legacy = np.fft.fftshift(field("legacy", 64)) if secondary else field("legacy", 64)
    bins = np.r_[101 - 48j, 5, legacy[2:], field(40, 128) if plan == 40 else []]
    numbers = [str(number) for number in parts(bins)[:, ::-1].ravel()]
    wide = int(plan == 40)
    return (f"CSI_DATA,{index},02:00:00:00:00:01,-50,11,{wide},0,{wide},1,1,0,0,0,0,-96,0,6,{secondary},{index * 1000},"
            f"0,44,0,{len(numbers)},1," + (f'"[{",".join(numbers)}]"\r\n' if quoted else f'[{" ".join(numbers)} ]\n')
            ).encode()


def broadcom_floats(bins, exponent_bits, part_bits):
    largest = np.maximum(abs(bins.real), abs(bins.imag))
    exponents = np.ceil(np.log2(largest / (2 ** (part_bits - 1) - 1))).astype(int)
    pairs = parts(bins / 2.0 ** exponents)
    real, imaginary = (abs(pairs) | (pairs < 0) << part_bits - 1).T
    words = (real << part_bits | imaginary) << exponent_bits | exponents % 2 ** exponent_bits
    return words.astype("<u4").tobytes()


def nexmon_datagrams(rng, index, chip=0x65, mhz=20, plan="legacy", centres=(0,), primary=0, n_tx=1, cores=(0,)):
    """A frame at each of `centres` in a capture `mhz` wide. The chip 0 stands for UbiLocate's firmware."""
    size, (tones, pilots) = mhz * 16 // 5, tones_of(plan)
    values = on_air(rng, plan, tones, n_tx, len(cores))
    values *= np.exp(-2j * np.pi * np.outer(SHIFTS_S[:n_tx], tones * SPACING_HZ))[:, None]
    values[..., pilots] *= 3 * noise(rng, pilots.sum()) if n_tx > 1 else 1
    bins = 0.02 * noise(rng, n_tx, len(cores), size)
    bins[..., [0, size // 2, size // 2 + 1]] = 15
    for copy, centre in enumerate(centres):
        bins[..., tones + centre] = values * 1j ** copy
    chanspec = 0xC000 | {20: 2, 40: 3, 80: 4}[mhz] << 11 | primary << 8 | 42
    for rx, core in enumerate(cores):
        for tx in range(n_tx):
            chain = core << 2 | tx if chip == 0 else (tx << 3 | core) << 8 * (chip == 0x6A)
            yield (b"\x11\x11\x11\x11" + STATION + struct.pack("<4H", 0, chain, chanspec, chip or index)
                   + (parts(1000 * bins[tx, rx]).astype("<i2").tobytes() if chip in (1, 0x65) else
                      broadcom_floats(bins[tx, rx], *((5, 9) if chip == 0xDEAD else (6, 12))))
                   + bytes(128 * (chip == 0)))


def in_ethernet(datagram):
    return (b"\xff" * 6 + b"NEXMON\x08\0" + struct.pack(">BBH5xB2x", 0x45, 0, 28 + len(datagram), 17)
            + bytes([10] * 4 + [255] * 4) + struct.pack(">4H", 5500, 5500, 8 + len(datagram), 0) + datagram)


def nexmon(rng, index, order="<", blocks=False, **keys):
    """The first packet brings the file's header."""
    def block(kind, body):
        body += bytes(-len(body) % 4)
        return struct.pack(order + "II", kind, len(body) + 12) + body + struct.pack(order + "I", len(body) + 12)

    frames, time_us = map(in_ethernet, nexmon_datagrams(rng, index, **keys)), 1_700_000_000_000_000 + index * 1000
    if blocks:
        head = (block(0x0A0D0D0A, struct.pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1))
                + block(1, struct.pack(order + "HHI", 1, 0, 65535)))
        records = [block(6, struct.pack(order + "5I", 0, *divmod(time_us, 2**32), len(f), len(f)) + f) for f in frames]
    else:
        head = struct.pack(order + "IHH4I", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1)
        records = [struct.pack(order + "4I", *divmod(time_us, 10**6), len(f), len(f)) + f for f in frames]
    return head * (index == 0) + b"".join(records)


def records(writer, count=12, **keys):
    rng = np.random.default_rng(1)
    return [writer(rng, index, **keys) for index in range(count)]


def analyze(program, *paths, waveform=None, **sections):
    """What was said, and each transmitter's summary from `sparse` unless the sections choose another."""
    config = ["-c", program.config({"waveform": waveform or {}, **sections})] if waveform or sections else []
    done = program.ok("analyze", *paths, "--summary", *config)
    return done.stderr, results(parse_lines(done.stdout), sections.get("estimators", ["sparse"])[0])


def has_the_room(line, spread_s=SPREAD_S):
    """At 40 dB, and with 8 bits, an echo's delay and power are each good to 1%."""
    return abs(line["rms_delay_spread_s"] / spread_s - 1) < 0.03
