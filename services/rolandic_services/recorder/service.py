"""Reads ``raw`` and every site's feedback. Nothing is acknowledged before it is on disk."""

import logging
import re
import shutil
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from typing import Any

from kafka import ConsumerRebalanceListener, TopicPartition
from kafka.errors import KafkaError

from rolandic.errors import FormatError
from rolandic.stream import topics
from rolandic.stream.control import COMMAND_FORMAT
from rolandic.stream.messages import MESSAGE_FORMAT, Message, Missing
from rolandic_services.access.roster import Roster
from rolandic_services.recorder.shelf import Log, Shelf
from rolandic_services.runtime import metrics
from rolandic_services.runtime.home import Home
from rolandic_services.transport import clients
from rolandic_services.transport.cluster import Cluster

_log = logging.getLogger(__name__)

_BATCH_S = 0.5
_BEHIND = 5000
_DRAIN_S = 5.0
_RETRY_S = 1.0
_JUNK_REST_S = 0.0001


class Recorder(ConsumerRebalanceListener):  # type: ignore[misc]
    def __init__(self, home: Home, cluster: Cluster) -> None:
        self._shelf = Shelf(home)
        self._roster = Roster(home)
        self._joined = False
        self._lag = 0
        self._disk_trouble: str | None = None
        recordings = home.folder("recordings")
        metrics.CONSUMER_LAG.labels("recorder").set_function(lambda: self._lag)
        metrics.DISK.labels("recorder").set_function(lambda: shutil.disk_usage(recordings).free)
        self._latency = metrics.RECORDER_LATENCY.labels("recorder")
        self._producer = clients.producer(cluster)
        # In batches, which costs the broker and the disk far less than message by message.
        self._consumer = clients.group_member(
            cluster,
            "recorder",
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            fetch_min_bytes=2**20,
            fetch_max_wait_ms=round(1000 * _BATCH_S),
            max_poll_records=5000,
            metadata_max_age_ms=2000,
        )
        names = f"{re.escape(topics.RAW.name)}$|{re.escape(topics.feedback('').name)}"
        self._consumer.subscribe(pattern=names, listener=self)

    def trouble(self) -> str | None:
        if self._disk_trouble:
            return self._disk_trouble
        if self._lag > _BEHIND:
            return f"it is {self._lag:,} messages behind"
        return None if self._joined else "it is joining its group"

    def on_partitions_revoked(self, revoked: Any) -> None:
        self._joined = False
        # Unless asked, kafka-python never finishes a join for a new topic that outlasts one poll.
        self._consumer._coordinator.request_rejoin()

    def on_partitions_assigned(self, assigned: Any) -> None:
        self._joined = True

    def run(self, stop: threading.Event, beat: Callable[[], None]) -> None:
        """Until ``stop`` is set, and then briefly on until the log has been read."""
        try:
            while not stop.is_set():
                beat()
                self._batch()
            deadline = time.monotonic() + _DRAIN_S
            while self._batch() and time.monotonic() < deadline:
                pass
        finally:
            self._shelf.close()
            self._producer.close(timeout=1)
            self._consumer.close(autocommit=False, timeout_ms=2000)

    def _batch(self) -> int:
        records = clients.poll(self._consumer, 2 * _BATCH_S)
        started = time.perf_counter()
        try:
            for (site, session, log), batch in self._sorted(records).items():
                self._store(site, session, log, batch)
        except OSError as error:
            self._read_again(records, error)
            return 0
        self._shelf.close_idle()
        if records:
            if self._disk_trouble:
                _log.info("The disk takes recordings again")
            self._disk_trouble = None
            self._latency.observe(time.perf_counter() - started)
            self._commit()
        return len(records)

    def _sorted(
        self, records: list[Any]
    ) -> dict[tuple[str, str, Log], list[tuple[Message, bytes]]]:
        """The workers make the dead letters of what is refused here."""
        batches: dict[tuple[str, str, Log], list[tuple[Message, bytes]]] = defaultdict(list)
        refused = 0
        for record in records:
            log: Log = "signal" if record.topic == topics.RAW.name else "answers"
            try:
                if log == "signal":
                    message = self._roster.admit(record, MESSAGE_FORMAT)
                else:
                    message = MESSAGE_FORMAT.unpack(record.value or b"")
            except FormatError:
                refused += 1
                continue
            if not isinstance(message.body, Missing):
                batches[message.site, message.session, log].append((message, record.value))
        # A flood of junk must leave the cores to live feedback.
        time.sleep(refused * _JUNK_REST_S)
        return batches

    def _store(self, site: str, session: str, log: Log, batch: list[tuple[Message, bytes]]) -> None:
        try:
            receipt = self._shelf.store(session, log, batch)
        except FormatError as error:
            _log.error("Cannot add to %s: %s", session, error)
        else:
            clients.offer(self._producer, topics.commands(site), COMMAND_FORMAT.pack(receipt))

    def _read_again(self, records: list[Any], error: OSError) -> None:
        """Kafka and the edges' spools hold the signal until the disk has room."""
        if self._disk_trouble is None:
            _log.error("Cannot write recordings: %s. They wait in Kafka.", error)
        self._disk_trouble = f"it cannot write to its disk ({error.strerror})"
        self._shelf.close()
        assigned = self._consumer.assignment()
        firsts = {TopicPartition(r.topic, r.partition): r.offset for r in reversed(records)}
        for partition in assigned & firsts.keys():
            self._consumer.seek(partition, firsts[partition])
        time.sleep(_RETRY_S)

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
