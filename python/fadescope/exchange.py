"""Views of the memory that the host shares with one instance. The host says where each field lies."""
from __future__ import annotations

import dataclasses
import json
import mmap
from typing import TYPE_CHECKING, Any

import numpy as np

from . import Frame, Layout

if TYPE_CHECKING:
    from numpy.typing import NDArray

# In place of an offset among the stream's frames.
IN_EXCHANGE = -1


class Exchange:
    def __init__(self, descriptor: int, listing: bytes) -> None:
        self._fields: dict[str, tuple[int, str, list[int], int]] = json.loads(listing)
        self._writable = mmap.mmap(descriptor, 0)
        self._readable = self._frames = mmap.mmap(descriptor, 0, access=mmap.ACCESS_READ)

    def map_frames(self, descriptor: int) -> None:
        self._frames = mmap.mmap(descriptor, 0, access=mmap.ACCESS_READ)

    def _view(self, name: str, memory: mmap.mmap, offset: int = IN_EXCHANGE) -> NDArray[Any]:
        own_offset, dtype, shape, stride = self._fields[name]
        return np.ndarray(shape, dtype, memory, own_offset if offset == IN_EXCHANGE else offset,
                          (stride,) if stride else None)

    def _lent(self, name: str, offset: int) -> NDArray[Any]:
        return self._view(name, self._readable if offset == IN_EXCHANGE else self._frames, offset)

    def results(self) -> dict[str, NDArray[Any]]:
        """Writable views of fade_estimate's fields, as "channel" or "paths.delay_s"."""
        return {name.partition(".")[2]: self._view(name, self._writable)
                for name in self._fields if name.startswith("estimate.")}

    def layout(self) -> Layout:
        values: dict[str, Any] = dict.fromkeys(field.name for field in dataclasses.fields(Layout))
        for name in self._fields:
            if name.startswith("layout.") or name == "every":
                view = self._view(name, self._readable)
                values[name.rpartition(".")[2]] = view if view.ndim else view.item()
        if values["pilots"] is None:
            values["pilots"] = self._view("pilots", self._readable)
        return Layout(**values)

    def frame(self, index: int, time_s: float, received_at: int, pilots_at: int) -> Frame:
        return Frame(index, time_s, self._view("times_s", self._readable), self._lent("received", received_at),
                     self._lent("pilots", pilots_at))
