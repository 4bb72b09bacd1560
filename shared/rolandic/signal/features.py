"""Features of a sliding window over a branch's signals."""

from collections.abc import Sequence

import msgspec
import numpy as np

from rolandic.models.branch import Branch

# Keeps the log of a dead channel finite.
_LEAST_POWER_UV2 = 1e-12


def log_power(windows: np.ndarray) -> np.ndarray:
    """The log mean square over time, for arrays of shape (..., time, signals)."""
    power = np.einsum("...ts,...ts->...s", windows, windows) / windows.shape[-2]
    return np.asarray(np.log(power + _LEAST_POWER_UV2))


class WindowState(msgspec.Struct):
    recent: np.ndarray
    """The latest kept samples, at most a window of them."""


class Window:
    """Computes one branch's features at each step."""

    def __init__(self, branch: Branch, rate_hz: float) -> None:
        self._branch = branch
        self._rows = branch.window_rows(rate_hz)
        self.size = len(branch.spatial)

    def start(self) -> WindowState:
        return WindowState(np.empty((0, len(self._branch.spatial))))

    def step(
        self, state: WindowState, kept: np.ndarray, end: int, steps: Sequence[int]
    ) -> np.ndarray:
        """Features (steps × size), given the branch's new samples up to the count ``end``.

        Just after a start, a window is as long as the signal so far.
        """
        stride = self._branch.stride
        signal = np.concatenate([state.recent, kept])
        features = np.empty((len(steps), self.size))
        for row, step in enumerate(steps):
            stop = len(signal) - (end // stride - step // stride)
            features[row] = log_power(signal[max(0, stop - self._rows) : stop])
        state.recent = signal[-self._rows :]
        return features
