"""A model: everything that the stages need, as plain arrays and settings."""

import hashlib
import math
from typing import Any

import msgspec
import numpy as np

from rolandic.errors import ModelError
from rolandic.models.branch import Branch
from rolandic.models.decoder import Decoder
from rolandic.packing import Format
from rolandic.signal.channels import Header, find_channels


class Model(msgspec.Struct, frozen=True):
    rate_hz: float
    channels: list[str]
    artifact_uv: np.ndarray
    """For each channel, the amplitude at 1-35 Hz above which a sample is flagged."""
    events: dict[str, str]
    """The markers and classes of the training recordings."""
    trial_s: float
    """How long imagery lasts after a cue."""
    decoder: Decoder
    smr: Branch | None
    """One signal over each hemisphere's motor area. None where the cap has no channel there."""
    output_scale: float
    """The size of a typical trial's output, by which a cursor's speed is set."""
    gamma: list[Any] = []
    """On the same channels."""
    name: str = ""
    version: int = 0

    @property
    def state_branches(self) -> list[Branch]:
        """The SMR's if there is one, then each gamma model's."""
        return [*([self.smr] if self.smr else []), *(each.branch for each in self.gamma)]

    @property
    def branches(self) -> list[Branch]:
        return self.decoder.branches + self.state_branches

    def columns_in(self, header: Header) -> list[int]:
        return columns_for(header, self.rate_hz, self.channels)

    def digest(self) -> str:
        """A short name for exactly this model."""
        return hashlib.sha256(MODEL_FORMAT.pack(self)).hexdigest()[:16]


def columns_for(header: Header, rate_hz: float, channels: list[str]) -> list[int]:
    """Where a model's channels are in a signal. Refuses a signal that does not fit."""
    if not same_rate(header.rate_hz, rate_hz):
        raise ModelError(
            f"{header.name} is sampled at {header.rate_hz:g} Hz, "
            f"but the model is for {rate_hz:g} Hz.",
            f"Record at {rate_hz:g} Hz, or train a model on recordings at {header.rate_hz:g} Hz.",
        )
    return find_channels(header, channels)


def same_rate(a_hz: float, b_hz: float) -> bool:
    """Files store a rate with rounding, so 512 Hz may come back as 512.03."""
    return math.isclose(a_hz, b_hz, rel_tol=1e-3)


MODEL_FORMAT = Format("model", 1, Model)
