"""Every message of a session.

The edge numbers its messages from zero. Each stage answers each message with exactly one of the
same number, so any reader of any topic can tell what is new, what is a repeat, and what is missing.
"""

from typing import Annotated

import msgspec
import numpy as np

from rolandic.models.model import Model
from rolandic.names import NAME_PATTERN
from rolandic.packing import Format
from rolandic.signal.channels import Header
from rolandic.stream.settings import SessionSettings

Name = Annotated[str, msgspec.Meta(pattern=rf"\A{NAME_PATTERN}\Z")]


class _Tagged(msgspec.Struct, frozen=True, tag=str.lower):
    pass


class Start(_Tagged, frozen=True):
    settings: SessionSettings


class UseModels(_Tagged, frozen=True):
    """The models from here on. The first is shown; one that is already running keeps its state."""

    models: list[Model]


class Segment(_Tagged, frozen=True):
    """The signal starts, or starts afresh after the amplifier did."""

    sample: int
    header: Header


class Samples(_Tagged, frozen=True):
    first: int
    data: np.ndarray
    """Time × channels, float32, in the units of the segment's header."""


class Marker(_Tagged, frozen=True):
    sample: int
    text: str


class Gap(_Tagged, frozen=True):
    """Signal was lost just before ``sample``. The count of samples goes on without a hole."""

    sample: int
    lost_s: float


class Stop(_Tagged, frozen=True):
    pass


class Clean(_Tagged, frozen=True):
    """From preprocessing."""

    first: int
    flags: np.ndarray
    """One for each sample."""
    signals: list[np.ndarray]
    """The kept samples of each of the model's branches."""
    flat_channels: list[str]


class Steps(msgspec.Struct, frozen=True):
    """The steps that a chunk completed. Arrays beside it have one row for each."""

    samples: list[int]
    flags: list[int]
    """What is wrong within the decoder's window."""
    state_flags: list[list[int]]
    """The same for each of the model's state branches."""
    flat_channels: list[str]


class Features(_Tagged, frozen=True):
    """From features."""

    steps: Steps
    features: np.ndarray
    state_powers: list[np.ndarray]


class Decisions(_Tagged, frozen=True):
    """From decoding."""

    steps: Steps
    decisions: list[float]
    state_powers: list[np.ndarray]


class States(_Tagged, frozen=True):
    """From state. A state that the model does not have is NaN."""

    steps: Steps
    decisions: list[float]
    smr: list[float]


class Verdict(msgspec.Struct, frozen=True):
    """Everything that the hub has to say about one step."""

    sample: int
    decision: float
    flags: int
    smr: float
    threshold: float
    gate: bool
    reason: str
    wait_s: float


class Feedback(_Tagged, frozen=True):
    """From gating."""

    model: str
    version: int
    verdicts: list[Verdict]
    flat_channels: list[str]


Item = Clean | Features | Decisions | States | Feedback


class Batch(_Tagged, frozen=True):
    """A stage's answer to samples: one item for each of the session's models, in their order."""

    items: list[Item]


class Passed(_Tagged, frozen=True):
    """Holds the place of a message that the edge has no need to get back."""


class Failure(_Tagged, frozen=True):
    """A stage cannot go on with this session."""

    cause: str
    remedy: str


Event = Segment | Marker | Gap
Body = Start | UseModels | Samples | Event | Stop | Batch | Passed | Failure


class Message(msgspec.Struct, frozen=True):
    site: Name
    session: Name
    seq: int
    body: Body


MESSAGE_FORMAT = Format("message", 1, Message)
