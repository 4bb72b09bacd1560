"""The edge's only connection: outwards to Kafka, writing ``raw`` and reading its own feedback."""

import logging
import threading
from collections.abc import Callable

from kafka.errors import KafkaError

from rolandic.errors import FormatError, HubError
from rolandic.stream import topics
from rolandic.stream.messages import MESSAGE_FORMAT, Message
from rolandic_services import clients

_log = logging.getLogger(__name__)


class Link:
    def __init__(self, broker: str, site: str, partition: int) -> None:
        self._key = site.encode()
        self._partition = partition
        self._closing = threading.Event()
        self._reader: threading.Thread | None = None
        self.error: BaseException | None = None
        """What went wrong in the background, for the owner to raise."""
        try:
            clients.ensure_topics(broker, [topics.feedback(site)])
            self._consumer = clients.follower(broker, topics.feedback(site))
            self._producer = clients.producer(broker)
        except KafkaError as error:
            raise HubError(
                f"The hub's broker at {broker} does not answer ({type(error).__name__}).",
                "Check `rolandic status`, and start the hub again if it is down.",
            ) from error

    def send(self, message: Message) -> None:
        sent = self._producer.send(
            topics.RAW.name, MESSAGE_FORMAT.pack(message), self._key, partition=self._partition
        )
        sent.add_errback(self._refused)

    def _refused(self, error: BaseException) -> None:
        self.error = self.error or HubError(
            f"The broker refused a message ({error}).", "See the broker's log in the hub's home."
        )

    def listen(self, receive: Callable[[Message], None]) -> None:
        """Call ``receive`` in another thread with all feedback for this site, repeats included."""
        self._reader = threading.Thread(target=self._read, args=[receive], name="feedback")
        self._reader.start()

    def _read(self, receive: Callable[[Message], None]) -> None:
        while not self._closing.is_set():
            try:
                for records in self._consumer.poll(timeout_ms=100).values():
                    for record in records:
                        try:
                            receive(MESSAGE_FORMAT.unpack(record.value or b""))
                        except FormatError as error:
                            _log.warning("Skipped feedback: %s", error.cause)
            except KafkaError as error:
                _log.warning("Cannot read feedback: %r", error)
                self._closing.wait(0.5)
            except Exception as error:
                self.error = error
                return

    def close(self) -> None:
        self._closing.set()
        if self._reader:
            self._reader.join()
        self._producer.close(timeout=2)
        self._consumer.close(timeout_ms=2000)
