"""A recording in memory, whatever file it came from."""

import hashlib
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from rolandic.events import Cue, label_of
from rolandic.signal.channels import Header
from rolandic.signal.triggers import SAME_MARKER_S, TriggerChannel
from rolandic.signal.units import channel_scales

BREAK = "BAD boundary"
"""The marker, MNE's own, for a place where a recording was paused."""
GAP = "BAD gap"
"""The marker for a place where samples were lost."""


@dataclass(frozen=True)
class Annotation:
    sample: int
    text: str
    duration_s: float = 0.0

    @property
    def is_bad(self) -> bool:
        """By MNE's convention, text that starts with ``bad`` marks signal to leave out."""
        return self.text.casefold().startswith("bad")


@dataclass(frozen=True, eq=False)
class Recording:
    header: Header
    samples: np.ndarray
    """Time × channels, in the header's units. Float32, as it travels over LSL and Kafka."""
    annotations: list[Annotation]
    """In the order of time."""
    notes: list[str] = field(default_factory=list)
    """What the user should know about how the file was read."""
    file_sha256: str | None = None
    simulated: bool = False
    started_unix_s: float = 0.0

    @property
    def duration_s(self) -> float:
        return len(self.samples) / self.header.rate_hz

    def cues(self, events: Mapping[str, str]) -> list[Cue]:
        labelled = ((note.sample, label_of(note.text, events)) for note in self.annotations)
        return list(dict.fromkeys(Cue(sample, label) for sample, label in labelled if label))

    def microvolts(self, columns: list[int], start: int = 0, stop: int | None = None) -> np.ndarray:
        """Some channels of a stretch of the signal, as float64 in µV."""
        return np.asarray(self.samples[start:stop, columns] * channel_scales(self.header, columns))

    def signal_sha256(self) -> str:
        """The hash of the samples, which is the same under any file name."""
        return hashlib.sha256(np.ascontiguousarray(self.samples).data).hexdigest()


def with_triggers(
    annotations: list[Annotation], header: Header, channels: Mapping[int, np.ndarray]
) -> list[Annotation]:
    """In the order of time, with the triggers of some columns that are not among them yet."""
    near, known = SAME_MARKER_S * header.rate_hz, defaultdict(list)
    for note in sorted(annotations, key=lambda note: note.sample):
        known[note.text].append(note.sample)
    triggers = [
        Annotation(sample, text)
        for values in channels.values()
        for sample, text in TriggerChannel(header.rate_hz).onsets(values)
        if bisect_left(known[text], sample - near) == bisect_right(known[text], sample + near)
    ]
    return sorted([*annotations, *dict.fromkeys(triggers)], key=lambda note: note.sample)


def cut_off_note(recording: Recording) -> str:
    return (
        f"{recording.header.name} seems to be cut off: using the {recording.duration_s:.1f} s "
        "that it holds. If the recording was longer, copy the file again."
    )
