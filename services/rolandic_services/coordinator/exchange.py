"""The coordinator's side of Kafka."""

import logging
import queue
import threading
import time

from kafka.errors import KafkaError

from rolandic.stream import topics
from rolandic.stream.control import COMMAND_FORMAT, STATUS_FORMAT, Command, Reply
from rolandic.stream.jobs import JOB_FORMAT, PROGRESS_FORMAT, Job, JobProgress
from rolandic_services import clients

_log = logging.getLogger(__name__)


class Exchange:
    """All of it is said again if it gets lost, so nothing here waits for the broker or retries."""

    def __init__(self, broker: str) -> None:
        self._producer = clients.producer(broker, max_block_ms=500, delivery_timeout_ms=15_000)
        self._consumer = clients.follower(broker, topics.STATUS, topics.PROGRESS)

    def command(self, site: str, command: Command) -> None:
        """Only to a site that has been heard from, whose edge has made its topic."""
        self._send(topics.commands(site).name, COMMAND_FORMAT.pack(command), site)

    def submit(self, job: Job) -> None:
        self._send(topics.JOBS.name, JOB_FORMAT.pack(job), job.id)

    def _send(self, topic: str, value: bytes, key: str) -> None:
        try:
            self._producer.send(topic, value, key.encode())
        except KafkaError as error:
            _log.debug("Cannot write to %s: %r", topic, error)

    def listen(
        self, stop: threading.Event, inbox: "queue.SimpleQueue[tuple[Reply | JobProgress, float]]"
    ) -> None:
        """Each arrival gets its time at once, as clock offsets are measured by it."""
        while not stop.is_set():
            records = clients.poll(self._consumer, 0.2)
            now_s = time.monotonic()
            for record in records:
                if record.topic == topics.STATUS.name:
                    for reply in clients.unpacked([record], STATUS_FORMAT):
                        inbox.put((reply, now_s))
                else:
                    for progress in clients.unpacked([record], PROGRESS_FORMAT):
                        inbox.put((progress, now_s))

    def close(self) -> None:
        self._producer.close(timeout=2)
        self._consumer.close(timeout_ms=2000)
