"""Blocks, the parts of a session, and the presets from the papers."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta

Seconds = Annotated[float, Meta(ge=0, le=600)]
Kind = Literal["rest", "calibration", "feedback", "neurofeedback"]


class Block(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A trial is a cross, a cue, a cursor if there is feedback, and then a blank or the result."""

    name: Annotated[str, Meta(min_length=1, max_length=64)]
    kind: Kind
    seconds: Annotated[float, Meta(ge=0, le=7200)] = 0.0
    """The length of rest or neurofeedback."""
    state: Literal["smr", "gamma"] = "smr"
    """What neurofeedback shows."""
    trials: Annotated[int, Meta(ge=0, le=2000)] = 0
    cross_s: tuple[Seconds, Seconds] = (2.0, 2.0)
    """The shortest and longest baseline, before any wait at the gate."""
    cue: Literal["arrow", "block"] = "arrow"
    cue_s: Seconds = 4.0
    cursor_s: Seconds = 0.0
    after_s: Seconds = 2.0
    break_every: Annotated[int, Meta(ge=0)] = 0
    break_s: Seconds = 15.0
    adapt: Literal["none", "initial", "continuous", "both"] = "none"
    adapt_trials: Annotated[int, Meta(ge=1, le=1000)] = 20

    @property
    def imagery_s(self) -> float:
        return self.cue_s + self.cursor_s

    @property
    def has_trials(self) -> bool:
        return self.kind in {"calibration", "feedback"}

    @property
    def needs_model(self) -> bool:
        return self.kind in {"feedback", "neurofeedback"}

    @property
    def duration_s(self) -> float:
        """On average, and without waits at the gate."""
        if not self.has_trials:
            return self.seconds
        breaks = (self.trials - 1) // self.break_every if self.break_every else 0
        trial_s = sum(self.cross_s) / 2 + self.imagery_s + self.after_s
        return self.trials * trial_s + breaks * self.break_s


_FEEDBACK = {"kind": "feedback", "cue_s": 1.0, "cursor_s": 4.0}

PRESETS: dict[str, dict[str, object]] = {
    "rest": {"kind": "rest", "seconds": 120.0},
    "berlin-calibration": {"kind": "calibration", "trials_per_class": 25, "break_every": 20},
    "berlin-feedback": {**_FEEDBACK, "trials": 100, "break_every": 20, "adapt": "initial"},
    "tuebingen": {
        "kind": "calibration",
        "trials_per_class": 30,
        "cross_s": (3.5, 4.5),
        "cue": "block",
        "cue_s": 6.0,
        "after_s": 0.0,
    },
    "neurofeedback": {"kind": "neurofeedback", "seconds": 120.0},
}

KIND_DEFAULTS: dict[str, dict[str, object]] = {"feedback": _FEEDBACK}
