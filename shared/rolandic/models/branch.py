"""A branch: the way from a model's channels to one vector of features."""

import msgspec
import numpy as np


class Power(msgspec.Struct, frozen=True, tag="power"):
    """The natural log of each signal's mean square over the window, in µV²."""


Feature = Power


class Branch(msgspec.Struct, frozen=True):
    """A spatial filter, a causal band-pass, and a feature of the latest window."""

    spatial: np.ndarray
    """Signals × the model's channels."""
    sos: np.ndarray
    """Second-order sections. They must block DC."""
    stride: int
    """Every ``stride``-th filtered sample is kept, which keeps topics and snapshots small."""
    window_s: float
    feature: Feature = Power()

    def window_rows(self, rate_hz: float) -> int:
        """How many kept samples make a window."""
        return round(self.window_s * rate_hz / self.stride)
