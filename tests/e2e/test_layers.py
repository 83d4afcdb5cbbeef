"""The code keeps to the table of layers in docs/architecture.md."""
import graphlib
import re
from pathlib import Path

from driver import SOURCE

GENERATED = ("scenes.h", "loader/shipped.h")
LIBRARY = [f"core/{name}" for name in ("base", "dsp", "signal", "coding", "npy", "recording", "csi")]
FILES = [path.relative_to(SOURCE) for top in ("core", "plugins", "ipc", "tui", "cli")
         for path in sorted((SOURCE / top).rglob("*.[ch]"))]


def layers():
    section = (SOURCE / "docs/architecture.md").read_text().split("## Layers")[1].split("\n## ")[0]
    rows = [line.split("|")[1:4] for line in section.splitlines() if line.startswith("| `")]
    return {folder: [name if name in ("core", "ipc", "tui") else f"core/{name}" for name in re.findall("`(.+?)`", uses)]
            for folders, _, uses in rows for folder in re.findall("`(.+?)`", folders)}


def layer_of(path):
    return "/".join(path.parts[:2]) if path.parts[0] == "core" else path.parts[0]


def included(path):
    roots = [path.parent, Path("plugins/common")] if path.parts[0] == "plugins" else [path.parent, "core", ".", "cli"]
    for name in re.findall(r'#include "(.+?)"', (SOURCE / path).read_text()):
        found = [(SOURCE / root / name).resolve() for root in roots if (SOURCE / root / name).exists()]
        assert found or name in GENERATED, f"{path} reaches for {name}"
        yield from (target.relative_to(SOURCE) for target in found[:1])


def test_each_folder_includes_only_what_its_row_lists():
    table, faults = layers(), []
    for path in FILES:
        own = layer_of(path)
        for target in included(path):
            if own == "plugins":
                allowed = [str(Path(*path.parts[:3])) if len(path.parts) > 3 else "plugins/common", "plugins/common"]
            else:
                allowed = [own, *table[own], *(LIBRARY if own in LIBRARY else [])]
            if not any(target.is_relative_to(folder) for folder in allowed):
                faults.append(f"{path} includes {target}")
    assert not faults


def test_the_table_names_every_folder_and_has_no_cycle():
    table = layers()
    assert set(table) == {layer_of(path) for path in FILES}
    assert list(graphlib.TopologicalSorter(table).static_order())


def test_only_a_waveform_and_the_simulator_know_which_waveform_it_is():
    for path in FILES:
        knows = any(path.is_relative_to(home) for home in ("core/waveforms", "core/include", "plugins/sources/sim"))
        assert knows or "FADE_WAVEFORM_" not in (SOURCE / path).read_text(), path


def test_no_waveform_reaches_into_another():
    for path in (path for path in FILES if path.is_relative_to("core/waveforms") and len(path.parts) > 3):
        for target in included(path):
            assert target.parts[1] != "waveforms" or len(target.parts) == 3 or target.parts[2] == path.parts[2], path
