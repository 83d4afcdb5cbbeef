"""Checks the dict that an estimator returns, and writes it as a fade_estimate."""
from __future__ import annotations

import difflib
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from numpy.typing import NDArray

# fade_part, by the key that gives it.
PARTS = {"channel": 1, "paths": 2, "link_power": 4, "angle_spectrum": 8, "delay_angle": 16, "delay_doppler": 32,
         "profile": 64}
KEYS = (*PARTS, "noise_power_lin", "doppler_spread_hz", "figures", "note", "doubts")
DOUBTS = {"interference": 1, "unexplained": 2}  # fade_doubt
AXES = {"channel": "tx, rx, symbol, subcarrier", "link_power": "path, tx, rx", "profile.moments": "tx, rx, 3, bin"}


class Mistake(Exception):
    """Something wrong with the estimator that needs no traceback."""


def check_keys(what: str, given: Iterable[Any], known: Sequence[str]) -> None:
    for key in given:
        if key not in known:
            near = difflib.get_close_matches(str(key), known, 1)
            hint = f"did you mean {near[0]!r}?" if near else f"the keys are: {', '.join(known) or 'none'}"
            raise Mistake(f"{what} has the unknown key {key!r}; {hint}")


def as_mapping(what: str, value: object) -> Mapping[Any, Any]:
    if not isinstance(value, Mapping):
        raise Mistake(f"{what} must be a dict, not {type(value).__name__}")
    return value


def store(name: str, value: object, room: NDArray[Any], is_wanted: bool = True) -> None:
    """Nothing is broadcast and no imaginary part dropped, since either would hide a mistake."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise Mistake(f"{name} has rows of different lengths") from None
    if array.shape != room.shape:
        axes = f", as [{AXES[name]}]" if name in AXES else ""
        raise Mistake(f"{name} has the shape {array.shape}; it must be {room.shape or 'one number'}{axes}")
    if array.dtype.kind not in ("biufc" if room.dtype.kind == "c" else "biuf"):
        raise Mistake(f"{name} holds {array.dtype}; it must hold {'' if room.dtype.kind == 'c' else 'real '}numbers")
    if is_wanted:
        room[...] = array


class Results:
    """The host has cleared the single values before each call."""

    def __init__(self, fields: dict[str, NDArray[Any]], figure_names: Sequence[str]) -> None:
        self._fields, self._figure_names = fields, figure_names
        self._members = {key: [name.partition(".")[2] for name in fields if name.startswith(f"{key}.")] for key in KEYS}

    def write(self, result: object, wanted: int) -> None:
        if result is None:
            return
        given = as_mapping("the result", result)
        check_keys("the result", given, KEYS)
        has = 0
        # In this order, link_power follows the paths that it belongs to.
        for key in KEYS:
            if given.get(key) is not None:
                has |= PARTS.get(key, 0)
                self._write_part(key, given[key], wanted)
        self._fields["has"][()] = has

    def _write_part(self, key: str, value: Any, wanted: int) -> None:
        if key == "paths":
            self._write_paths(value)
        elif key == "link_power":
            store(key, value, self._fields[key][:self._fields["n_paths"].item()])
        elif key == "profile":
            self._write_profile(as_mapping(key, value))
        elif key == "figures":
            self._write_figures(as_mapping(key, value))
        elif key == "doubts":
            names = {value} if isinstance(value, str) else set(value)
            check_keys(key, names, list(DOUBTS))
            self._fields[key][()] = sum(DOUBTS[name] for name in names)
        elif key == "note":
            room = self._fields[key]
            text = str(value).encode(errors="replace")[:len(room) - 1].decode(errors="ignore").encode() + b"\0"
            room[:len(text)] = np.frombuffer(text, np.uint8)
        elif self._members[key]:
            self._write_struct(key, as_mapping(key, value), self._fields)
        else:
            store(key, value, self._fields[key], key != "channel" or bool(wanted & PARTS[key]))

    def _write_struct(self, key: str, given: Mapping[Any, Any], fields: Mapping[str, NDArray[Any]]) -> None:
        check_keys(key, given, self._members[key])
        for member in self._members[key]:
            if member not in given:
                raise Mistake(f"{key} lacks {member!r}")
            store(f"{key}.{member}", given[member], fields[f"{key}.{member}"])

    def _write_profile(self, given: Mapping[Any, Any]) -> None:
        """Its rows lie end to end, however many bins there is room for."""
        room, n_bins = self._fields["profile.moments"], (0, *np.shape(given.get("moments", ())))[-1]
        if n_bins > room.shape[-1]:
            raise Mistake(f"the profile has {n_bins} bins, and the limit here is {room.shape[-1]}")
        used = room.reshape(-1)[:room[..., :n_bins].size].reshape(*room.shape[:-1], n_bins)
        self._write_struct("profile", {**given, "n_bins": n_bins}, {**self._fields, "profile.moments": used})

    def _write_figures(self, given: Mapping[Any, Any]) -> None:
        check_keys("figures, which must be in the class's figure_names,", given, self._figure_names)
        for index, name in enumerate(self._figure_names):
            if given.get(name) is not None:
                store(name, given[name], self._fields["figures"][index, ...])

    def _write_paths(self, paths: Any) -> None:
        columns = self._columns_of(paths)
        check_keys("a path", columns, self._members["paths"])
        if columns and "power_lin" not in columns:
            raise Mistake("each path needs its power_lin")
        count, limit = np.size(columns.get("power_lin", ())), len(self._fields["paths.power_lin"])
        if count > limit:
            raise Mistake(f"it gave {count} paths, and the limit is {limit}")
        for member in self._members["paths"]:
            room = self._fields[f"paths.{member}"][:count]
            if member in columns:
                store(f"the paths' {member}", columns[member], room)
            else:
                room.fill(np.nan)
        self._fields["n_paths"][()] = count

    @staticmethod
    def _columns_of(paths: Any) -> Mapping[Any, Any]:
        if isinstance(paths, Mapping):
            return paths
        if isinstance(paths, np.ndarray) and paths.dtype.names:
            return {name: paths[name] for name in paths.dtype.names}
        if not isinstance(paths, Iterable):
            raise Mistake("paths must be a list of dicts, or a dict of arrays")
        rows = [as_mapping("each path", path) for path in paths]
        keys = {key for row in rows for key in row}
        return {key: [np.nan if row.get(key) is None else row[key] for row in rows] for key in keys}
