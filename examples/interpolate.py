"""Least squares at the pilots, joined by straight lines.

    fadescope demo --set 'estimators=[./interpolate.py, sparse]'
"""
import numpy as np

from fadescope import Frame, Layout


class Estimator:
    def __init__(self, layout: Layout) -> None:
        if layout.n_tx == 0 or (layout.pilots != 0).sum(axis=0).max() > 1:
            raise NotImplementedError("it needs pilots that each antenna has to itself")
        self.freqs_hz = layout.freqs_hz

    def estimate(self, frame: Frame) -> dict[str, object]:
        channel = np.empty((len(frame.pilots), *frame.received.shape), np.complex64)  # [tx, rx, symbol, subcarrier]
        for tx, pilots in enumerate(frame.pilots):
            symbol = pilots.any(axis=1).argmax()  # the first with a pilot
            known = pilots[symbol] != 0
            for rx, row in enumerate(frame.received[:, symbol]):
                channel[tx, rx] = np.interp(self.freqs_hz, self.freqs_hz[known], row[known] / pilots[symbol, known])
        return {"channel": channel}
