"""Every Kafka topic, and the order of the stages between them."""

from dataclasses import dataclass, field

PARTITIONS = 8
"""Each one more costs every fetch some time; one machine serves about this many labs."""
MESSAGE_BYTES = 8 * 2**20
"""The most that one message may hold. The largest are those that carry models."""

_DAY_MS = 24 * 3600 * 1000


@dataclass(frozen=True)
class Topic:
    name: str
    partitions: int = PARTITIONS
    config: dict[str, int | float | str] = field(
        default_factory=lambda: {"retention.ms": _DAY_MS, "segment.ms": _DAY_MS // 4}
    )


RAW = Topic("rolandic.raw", config={"retention.ms": 7 * _DAY_MS, "segment.ms": _DAY_MS})

INPUTS = {
    "preprocessing": RAW,
    "features": Topic("rolandic.clean"),
    "decoding": Topic("rolandic.features"),
    "state": Topic("rolandic.decisions"),
    "gating": Topic("rolandic.states"),
}
"""What each stage reads. It writes the next stage's input, and the last writes feedback."""

STAGE_NAMES = list(INPUTS)

# A worker reads a whole partition to find its snapshot, so small segments are compacted early.
SNAPSHOTS = Topic(
    "rolandic.snapshots",
    config={
        "cleanup.policy": "compact",
        "segment.bytes": 2 * MESSAGE_BYTES,
        "segment.ms": 60_000,
        "min.cleanable.dirty.ratio": 0.1,
    },
)

PROBE = Topic("rolandic.probe", 1, {"retention.ms": 60_000, "segment.ms": 600_000})

_BRIEF: dict[str, int | float | str] = {"retention.ms": 3600_000, "segment.ms": 3600_000}

STATUS = Topic("rolandic.status", 1, _BRIEF)
"""From every edge to the coordinator."""
JOBS = Topic("rolandic.jobs", 4, _BRIEF)
PROGRESS = Topic("rolandic.progress", 1, _BRIEF)
"""From the trainers to the coordinator."""

SHARED = [*INPUTS.values(), SNAPSHOTS, STATUS, JOBS, PROGRESS, PROBE]

FEEDBACK_PREFIX = "rolandic.feedback."


def feedback(site: str) -> Topic:
    return Topic(f"{FEEDBACK_PREFIX}{site}", 1, RAW.config)


def commands(site: str) -> Topic:
    return Topic(f"rolandic.commands.{site}", 1, _BRIEF)
