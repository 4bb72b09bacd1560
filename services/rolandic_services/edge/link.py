"""The edge's only connection: outwards to Kafka. It reads no topic but its own two.

Nothing here makes the caller wait. It connects in the background, and again whenever it must.
"""

import contextlib
import logging
import threading
import time
from collections.abc import Callable
from typing import Any

from kafka import TopicPartition
from kafka.errors import KafkaError, KafkaTimeoutError

from rolandic.errors import HubError, RolandicError
from rolandic.stream import topics
from rolandic.stream.control import COMMAND_FORMAT, STATUS_FORMAT, Command, Reply
from rolandic.stream.messages import MESSAGE_FORMAT, Message
from rolandic_services.access.invitation import Invitation, Joining
from rolandic_services.access.roster import signature
from rolandic_services.transport import clients
from rolandic_services.transport.cluster import Cluster
from rolandic_services.transport.diagnosis import unreachable

_log = logging.getLogger(__name__)

_RETRY_S = 0.3
_REFUSED_RETRY_S = 3.0
_SILENT_S = 2.0
_CONNECT_S = 10.0


class Link:
    def __init__(
        self,
        joining: Joining,
        receive: Callable[[Message, int], None],
        obey: Callable[[Command], None],
        note: Callable[[str], None],
    ) -> None:
        """``receive`` gets feedback with the broker's stamp on it, in milliseconds."""
        self.problem: RolandicError | None = None
        """Why it is not connected, once it has tried."""
        self.has_connected = False
        self._joining = joining
        self._receive = receive
        self._obey = obey
        self._note = note
        self._out: tuple[Any, Invitation] | None = None
        self._place: tuple[Cluster, int] | None = None
        self._last_reply: Any = None
        self._heard_at = time.monotonic()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep, name="link", daemon=True)

    def start(self) -> None:
        self._thread.start()

    @property
    def ready(self) -> bool:
        return self._out is not None

    @property
    def silent_s(self) -> float:
        return time.monotonic() - self._heard_at

    def send(self, packed: bytes) -> Any | None:
        """The broker's acknowledgement to come, or None if the message cannot be sent now."""
        return self._write(topics.RAW, packed)

    def reply(self, reply: Reply) -> None:
        self._last_reply = self._write(topics.STATUS, STATUS_FORMAT.pack(reply))

    @property
    def congested(self) -> bool:
        """Whether the last reply is still on its way. An old status is not worth queueing."""
        return not self.ready or (self._last_reply is not None and not self._last_reply.is_done)

    def _write(self, topic: topics.Topic, value: bytes) -> Any | None:
        if (out := self._out) is None:
            return None
        producer, invitation = out
        try:
            return producer.send(
                topic.name,
                value,
                invitation.site.encode(),
                signature(invitation.key, value),
                invitation.partition,
            )
        except KafkaError:
            return None

    def _keep(self) -> None:
        while not self._closing.is_set():
            cluster = None
            try:
                invitation = self._joining.invitation()
                if (cluster := invitation.kafka) is None:
                    raise HubError(
                        f"No hub is ready in {self._joining.home}.", "`rolandic up` starts one."
                    )
                self._attend(invitation, cluster)
            except RolandicError as error:
                self._fail(error)
            except (KafkaError, OSError) as error:
                self._fail(unreachable(cluster or Cluster("the hub"), error))
            except Exception as error:
                _log.exception("The link failed")
                self._fail(HubError(f"The link to the hub failed: {error!r}.", "See the log."))

    def _fail(self, error: RolandicError) -> None:
        if not self._closing.is_set() and type(error) is not type(self.problem):
            self._note(f"{error} Meanwhile all is kept here, and sent later.")
        self.problem = error
        self._closing.wait(_RETRY_S if type(error) is HubError else _REFUSED_RETRY_S)

    def _attend(self, invitation: Invitation, cluster: Cluster) -> None:
        """Until it is closed, or a silent link turns out to have another invitation."""
        own = topics.own(invitation.site)
        feedback = TopicPartition(own[0].name, 0)
        if self._joining.file is None:
            clients.ensure_topics(cluster, own)
        with contextlib.ExitStack() as stack:
            consumer = clients.follower(cluster, *own)
            stack.callback(consumer.close, timeout_ms=1000)
            if self._place and self._place[0].address == cluster.address:
                consumer.seek(feedback, self._place[1])
            # What fails is sent again from the spool, and so in order.
            producer = clients.producer(cluster, max_block_ms=10, retries=0)
            stack.callback(lambda: producer.close(timeout=int(self._closing.is_set())))
            _await_metadata(producer)
            stack.callback(setattr, self, "_out", None)
            self._out = producer, invitation
            if self.problem:
                self._note("The hub is in reach.")
            self.problem, self.has_connected = None, True
            checked_at = time.monotonic()
            while not self._closing.is_set():
                for records in consumer.poll(timeout_ms=100).values():
                    self._heard_at = time.monotonic()
                    self._pass_on(records, cluster, feedback.topic)
                if min(self.silent_s, time.monotonic() - checked_at) > _SILENT_S:
                    checked_at, now = time.monotonic(), self._joining.invitation()
                    if now.kafka and now != invitation:
                        return

    def _pass_on(self, records: list[Any], cluster: Cluster, feedback: str) -> None:
        if records[0].topic != feedback:
            for command in clients.unpacked(records, COMMAND_FORMAT):
                self._obey(command)
            return
        for record in records:
            self._place = cluster, record.offset + 1
            for message in clients.unpacked([record], MESSAGE_FORMAT):
                self._receive(message, record.timestamp)

    def close(self) -> None:
        self._closing.set()
        # One that is still trying to connect has nothing to finish.
        if self.ready:
            self._thread.join(3.0)


def _await_metadata(producer: Any) -> None:
    """With it, a ``send`` returns at once."""
    deadline = time.monotonic() + _CONNECT_S
    for topic in (topics.RAW, topics.STATUS):
        while True:
            try:
                producer.partitions_for(topic.name)
                break
            except KafkaTimeoutError:
                if time.monotonic() > deadline:
                    raise
