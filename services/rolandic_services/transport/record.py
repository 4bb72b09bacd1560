"""A record of a topic, whichever client has read it."""

from collections.abc import Sequence
from typing import NamedTuple


class Record(NamedTuple):
    partition: int
    offset: int
    key: bytes | None
    value: bytes | None
    headers: Sequence[tuple[str, bytes]]
    timestamp: int
    """The broker's stamp, in milliseconds."""
