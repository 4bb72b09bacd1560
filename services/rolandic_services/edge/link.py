"""The edge's only connection: outwards to Kafka. It reads no topic but its own two."""

import threading
from collections import deque
from collections.abc import Callable
from typing import Any

from kafka.errors import KafkaError

from rolandic.errors import HubError
from rolandic.stream import topics
from rolandic.stream.control import COMMAND_FORMAT, STATUS_FORMAT, Command, Reply
from rolandic.stream.messages import MESSAGE_FORMAT, Message
from rolandic_services import clients

Receive = Callable[[Message, int], None]
"""Takes feedback, with the broker's stamp on it in milliseconds."""


class Link:
    def __init__(self, broker: str, site: str, partition: int) -> None:
        self._key = site.encode()
        self._partition = partition
        self._feedback = topics.feedback(site)
        self._closing = threading.Event()
        self._reader: threading.Thread | None = None
        self._last_reply: Any = None
        self._unacknowledged: deque[Any] = deque()
        self.error: BaseException | None = None
        """What went wrong in the background, for the owner to raise."""
        own = self._feedback, topics.commands(site)
        try:
            clients.ensure_topics(broker, own)
            self._consumer = clients.follower(broker, *own)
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
        self._unacknowledged.append(sent)
        sent.add_errback(self._refused)

    def spooled(self) -> int:
        """How many messages are held here until the broker has them. Ask from one thread only."""
        while self._unacknowledged and self._unacknowledged[0].is_done:
            self._unacknowledged.popleft()
        return len(self._unacknowledged)

    def reply(self, reply: Reply) -> None:
        self._last_reply = self._producer.send(
            topics.STATUS.name, STATUS_FORMAT.pack(reply), self._key, partition=0
        )

    @property
    def congested(self) -> bool:
        """Whether the last reply is still on its way. An old status is not worth queueing."""
        return self._last_reply is not None and not self._last_reply.is_done

    def _refused(self, error: BaseException) -> None:
        self.error = self.error or HubError(
            f"The broker refused a message ({error}).", "See the broker's log in the hub's home."
        )

    def listen(self, receive: Receive, obey: Callable[[Command], None] | None = None) -> None:
        """Call these in another thread, with the site's feedback and its commands."""
        self._reader = threading.Thread(target=self._read, args=[receive, obey], name="link")
        self._reader.start()

    def _read(self, receive: Receive, obey: Callable[[Command], None] | None) -> None:
        try:
            while not self._closing.is_set():
                for record in clients.poll(self._consumer, 0.1):
                    if record.topic == self._feedback.name:
                        for message in clients.unpacked([record], MESSAGE_FORMAT):
                            receive(message, record.timestamp)
                    elif obey:
                        for command in clients.unpacked([record], COMMAND_FORMAT):
                            obey(command)
        except Exception as error:
            self.error = error

    def close(self) -> None:
        self._closing.set()
        if self._reader:
            self._reader.join()
        self._producer.close(timeout=2)
        self._consumer.close(timeout_ms=2000)
