"""What the coordinator asks of the trainers, and what they answer."""

from typing import Any, Literal

import msgspec

from rolandic.names import Name
from rolandic.packing import Format


class _Task(msgspec.Struct, frozen=True, kw_only=True, tag=str.lower):
    pass


class Screen(_Task, frozen=True, kw_only=True):
    recording: Name


class Train(_Task, frozen=True, kw_only=True):
    subject: Name
    recordings: list[Name]
    events: dict[str, str]
    decoder: str
    gamma: bool
    """Whether to train the gamma models too."""


class Retrain(_Task, frozen=True, kw_only=True):
    """From all of a participant's recordings in a study."""

    subject: Name
    study: str
    events: dict[str, str]
    decoder: str


class Pool(_Task, frozen=True, kw_only=True):
    """One model from all of a study's participants."""

    study: str
    events: dict[str, str]


class Report(_Task, frozen=True, kw_only=True):
    study: str
    session: int | None
    """None for the whole study."""


Task = Screen | Train | Retrain | Pool | Report


class Job(msgspec.Struct, frozen=True, kw_only=True):
    """It is sent again until a trainer tells of it, and done only once."""

    id: Name
    task: Task
    urgent: bool
    """Whether a participant is waiting for it."""


class JobProgress(msgspec.Struct, frozen=True, kw_only=True):
    id: Name
    state: Literal["queued", "running", "done", "failed"]
    text: str = ""
    """What it is doing, or why it failed."""
    result: dict[str, Any] = {}


JOB_FORMAT = Format("job", 1, Job)
PROGRESS_FORMAT = Format("job's progress", 1, JobProgress)
