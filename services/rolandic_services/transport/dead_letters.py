"""Messages that no service can use are kept in a topic of their own, each with the reason."""

import logging
import time
from typing import Any

from rolandic.stream.topics import MESSAGE_BYTES, Topic
from rolandic_services.runtime import metrics
from rolandic_services.transport.record import Record

_log = logging.getLogger(__name__)

# A flood of bad messages must not become a second flood.
_BURST = 100
_PER_SECOND = 5
_USUAL_BYTES = 50_000
_ROOM_FOR_HEADERS = 4096


class DeadLetters:
    def __init__(self) -> None:
        self._allowed = float(_BURST)
        self._asked_at = time.monotonic()

    def letter(self, topic: Topic, record: Record, reason: str) -> dict[str, Any] | None:
        """The arguments for a producer's ``send``; None if it is only counted."""
        metrics.DEAD_LETTERS.labels(topic.suffix).inc()
        now = time.monotonic()
        self._allowed = min(_BURST, self._allowed + _PER_SECOND * (now - self._asked_at))
        self._asked_at = now
        if self._allowed < 1:
            return None
        self._allowed -= 1 + len(record.value or b"") // _USUAL_BYTES
        _log.warning("A message in %s is a dead letter: %.300s", topic.name, reason)
        origin = {"topic": topic.name, "partition": record.partition, "offset": record.offset}
        return {
            "value": (record.value or b"")[: MESSAGE_BYTES - _ROOM_FOR_HEADERS],
            "headers": [
                (name, str(value)[:500].encode(errors="replace"))
                for name, value in ({"reason": reason} | origin).items()
            ],
            "partition": 0,
        }
