"""The coordinator's side of Kafka."""

import queue
import threading
import time
from collections import defaultdict
from typing import Any

from kafka import TopicPartition

from rolandic.errors import FormatError
from rolandic.stream import topics
from rolandic.stream.control import COMMAND_FORMAT, STATUS_FORMAT, Command, Reply
from rolandic.stream.jobs import JOB_FORMAT, PROGRESS_FORMAT, Job, JobProgress
from rolandic_services.access.roster import Roster
from rolandic_services.runtime.home import Home
from rolandic_services.transport import clients
from rolandic_services.transport.cluster import Cluster
from rolandic_services.transport.dead_letters import DeadLetters

_MOST_BEHIND = 2000


class Exchange:
    """All of it is said again if it gets lost, so nothing here waits for the broker or retries."""

    def __init__(self, cluster: Cluster, home: Home) -> None:
        self._roster = Roster(home)
        self._dead: defaultdict[int, DeadLetters] = defaultdict(DeadLetters)
        self._producer = clients.producer(cluster)
        self._consumer = clients.follower(cluster, topics.STATUS, topics.PROGRESS)

    def command(self, site: str, command: Command) -> None:
        """Only to a site that has been heard from, and so has its topic."""
        clients.offer(self._producer, topics.commands(site), COMMAND_FORMAT.pack(command))

    def submit(self, job: Job) -> None:
        clients.offer(self._producer, topics.JOBS, JOB_FORMAT.pack(job), key=job.id.encode())

    def listen(
        self, stop: threading.Event, inbox: "queue.SimpleQueue[tuple[Reply | JobProgress, float]]"
    ) -> None:
        """Each arrival gets its time at once, as clock offsets are measured by it."""
        while not stop.is_set():
            records = clients.poll(self._consumer, 0.2)
            now_s, latest = time.monotonic(), {}
            for record in records:
                if record.topic != topics.STATUS.name:
                    for progress in clients.unpacked([record], PROGRESS_FORMAT):
                        inbox.put((progress, now_s))
                    continue
                latest[record.partition] = record.offset
                if reply := self._admitted(record):
                    inbox.put((reply, now_s))
            self._skip_floods(latest)

    def _admitted(self, record: Any) -> Reply | None:
        try:
            return self._roster.admit(record, STATUS_FORMAT)
        except FormatError as error:
            if letter := self._dead[record.partition].letter(topics.STATUS, record, error.cause):
                clients.offer(self._producer, topics.DEAD_LETTERS, **letter)
            return None

    def _skip_floods(self, latest: dict[int, int]) -> None:
        """A status says how things are, so only the newest matter."""
        for number, offset in latest.items():
            partition = TopicPartition(topics.STATUS.name, number)
            if (end := self._consumer.highwater(partition) or 0) - offset > _MOST_BEHIND:
                self._consumer.seek(partition, end)

    def close(self) -> None:
        self._producer.close(timeout=2)
        self._consumer.close(timeout_ms=2000)
