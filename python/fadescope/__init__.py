"""What a Python estimator is given. The names are those of fadescope/frame.h, which explains them.

An estimator needs no import of this package, but can take these types for its annotations.
"""
from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

# The values of Layout.elements.
ELEMENT_UNUSED, ELEMENT_PILOT, ELEMENT_DATA = range(3)
# The bits of Layout.flags.
LAYOUT_UNEVEN, LAYOUT_INCOHERENT, LAYOUT_EQUALISED = 1, 2, 4


@dataclass(frozen=True, eq=False)
class Layout:
    """What stays the same from frame to frame. Its arrays are read-only, and may be kept."""

    flags: int
    n_tx: int  # 0 for an unknown signal, which has no pilots
    n_rx: int
    n_symbols: int
    n_subcarriers: int
    freqs_hz: NDArray[np.float64]  # [subcarrier]
    times_s: NDArray[np.float64]  # [symbol]
    pilots: NDArray[np.complex64]  # [tx, symbol, subcarrier], 0 where there is none
    elements: NDArray[np.uint8]  # [symbol, subcarrier]
    frame_period_s: float
    carrier_hz: float  # NaN when unknown
    positions_m: NDArray[np.float64] | None  # [rx, 2]
    delay_min_s: float
    delay_max_s: float
    prefix_s: float
    sample_period_s: float
    modulation: int  # bits in a symbol
    spreading: int
    code_spectrum: NDArray[np.complex64] | None  # [subcarrier]
    n_data: int
    every: int  # frames come at least this many periods apart


@dataclass(eq=False)
class Frame:
    """The arrays are read-only views of the host's memory, lent for one call. Copy what you keep."""

    index: int
    time_s: float
    times_s: NDArray[np.float64]  # [symbol], after time_s
    received: NDArray[np.complex64]  # [rx, symbol, subcarrier]
    pilots: NDArray[np.complex64]  # [tx, symbol, subcarrier]
