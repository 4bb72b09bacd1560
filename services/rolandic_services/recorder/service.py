"""Reads ``raw`` and every site's feedback. An offset is committed only once it is on disk."""

import logging
import re
import threading
import time
from typing import Any

from kafka import ConsumerRebalanceListener
from kafka.errors import KafkaError

from rolandic.errors import FormatError
from rolandic.stream import topics
from rolandic.stream.messages import MESSAGE_FORMAT
from rolandic_services import clients, metrics
from rolandic_services.home import Home
from rolandic_services.recorder.shelf import Shelf

_log = logging.getLogger(__name__)

_BATCH_S = 0.5
_BEHIND = 5000
_DRAIN_S = 5.0


class Recorder(ConsumerRebalanceListener):  # type: ignore[misc]
    def __init__(self, home: Home, broker: str) -> None:
        self._shelf = Shelf(home)
        self._reassigned = threading.Event()
        self._joined = False
        self._lag = 0
        metrics.CONSUMER_LAG.labels("recorder").set_function(lambda: self._lag)
        self._latency = metrics.RECORDER_LATENCY.labels("recorder")
        # In batches, which costs the broker and the disk far less than message by message.
        self._consumer = clients.group_member(
            broker,
            "rolandic.recorder",
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            fetch_min_bytes=2**20,
            fetch_max_wait_ms=round(1000 * _BATCH_S),
            metadata_max_age_ms=2000,
        )
        names = f"{re.escape(topics.RAW.name)}$|{re.escape(topics.FEEDBACK_PREFIX)}"
        self._consumer.subscribe(pattern=names, listener=self)

    def trouble(self) -> str | None:
        if self._lag > _BEHIND:
            return f"it is {self._lag:,} messages behind"
        return None if self._joined else "it is joining its group"

    def on_partitions_revoked(self, revoked: Any) -> None:
        pass

    def on_partitions_assigned(self, assigned: Any) -> None:
        self._joined = True
        self._reassigned.set()

    def run(self, stop: threading.Event) -> None:
        """Until ``stop`` is set, and then briefly on until the log has been read."""
        try:
            while not stop.is_set():
                self._batch()
            deadline = time.monotonic() + _DRAIN_S
            while self._batch() and time.monotonic() < deadline:
                pass
        finally:
            self._shelf.close()
            self._consumer.close(autocommit=False, timeout_ms=2000)

    def _batch(self) -> int:
        records = clients.poll(self._consumer, 2 * _BATCH_S)
        started = time.perf_counter()
        if self._reassigned.is_set():
            # Another recorder may have added to a file in the meantime.
            self._reassigned.clear()
            self._shelf.close()
        for record in records:
            for message in clients.unpacked([record], MESSAGE_FORMAT):
                try:
                    self._shelf.put(
                        message, record.value, from_edge=record.topic == topics.RAW.name
                    )
                except FormatError as error:
                    _log.error("Cannot add to %s: %s", message.session, error)
        self._shelf.sync()
        if records:
            self._latency.observe(time.perf_counter() - started)
            self._commit()
        return len(records)

    def _commit(self) -> None:
        consumer = self._consumer
        try:
            consumer.commit(timeout_ms=5000)
            lags = (
                (consumer.highwater(partition) or 0) - (consumer.position(partition, 0) or 0)
                for partition in consumer.assignment()
            )
            self._lag = sum(max(0, lag) for lag in lags)
        except KafkaError as error:
            # Those messages will come again, and be dropped as repeats.
            _log.warning("Could not commit: %r", error)
