"""kafka-python clients, set up for low latency and for riding out a broker's restart."""

import contextlib
import logging
import os
import time
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition
from kafka.errors import KafkaError, TopicAlreadyExistsError

from rolandic.errors import FormatError
from rolandic.packing import Format
from rolandic.stream.topics import MESSAGE_BYTES, Topic

T = TypeVar("T")

PROXY_VARIABLE = "ROLANDIC_KAFKA_PROXY"

_log = logging.getLogger(__name__)

# Stamps from the broker's clock alone tell how long a message was in the hub.
_EVERY_TOPIC = {"message.timestamp.type": "LogAppendTime"}
_WEEK_MS = 7 * 24 * 3600 * 1000


def _connection(broker: str) -> dict[str, Any]:
    # By default a client backs off to 30 s between attempts to reconnect.
    return {
        "bootstrap_servers": broker,
        "reconnect_backoff_max_ms": 500,
        "request_timeout_ms": 10_000,
        "proxy_url": os.environ.get(PROXY_VARIABLE) or None,
    }


def producer(broker: str, delivery_timeout_ms: int = _WEEK_MS, max_block_ms: int = 60_000) -> Any:
    """It keeps order, and holds what it could not send for as long as an outage may last."""
    return KafkaProducer(
        **_connection(broker),
        metrics_enabled=False,
        max_request_size=MESSAGE_BYTES,
        batch_size=2**18,
        delivery_timeout_ms=delivery_timeout_ms,
        max_block_ms=max_block_ms,
        allow_auto_create_topics=False,
    )


def follower(broker: str, *followed: Topic) -> Any:
    """A consumer of all that is written to some topics from now on."""
    consumer = KafkaConsumer(
        **_connection(broker),
        metrics_enabled=False,
        enable_auto_commit=False,
        auto_offset_reset="earliest",
        allow_auto_create_topics=False,
    )
    partitions = [TopicPartition(t.name, n) for t in followed for n in range(t.partitions)]
    try:
        consumer.assign(partitions)
        for partition, end in consumer.end_offsets(partitions, timeout_ms=30_000).items():
            consumer.seek(partition, end)
    except BaseException:
        consumer.close()
        raise
    return consumer


def group_member(broker: str, group: str, **settings: object) -> Any:
    """It shares partitions with its like, and is replaced within seconds if it dies."""
    return KafkaConsumer(
        **_connection(broker),
        metrics_enabled=False,
        group_id=group,
        session_timeout_ms=4000,
        heartbeat_interval_ms=1000,
        allow_auto_create_topics=False,
        **settings,
    )


def poll(consumer: Any, timeout_s: float) -> list[Any]:
    """The records that have come, in each partition's order; none while the broker is away."""
    try:
        batches = consumer.poll(timeout_ms=timeout_s * 1000)
    except KafkaError as error:
        _log.warning("Cannot read from the broker: %r", error)
        time.sleep(timeout_s)
        return []
    return [record for records in batches.values() for record in records]


def unpacked(records: Iterable[Any], packing: Format[T]) -> Iterator[T]:
    """What the records hold. One that is malformed is logged and skipped."""
    for record in records:
        try:
            yield packing.unpack(record.value or b"")
        except FormatError as error:
            _log.warning("Skipped a message in %s: %s", record.topic, error.cause)


def ensure_topics(broker: str, topics: Iterable[Topic]) -> None:
    with contextlib.closing(KafkaAdminClient(**_connection(broker))) as admin:
        wanted = {
            topic.name: {
                "num_partitions": topic.partitions,
                "configs": {
                    key: str(value) for key, value in (_EVERY_TOPIC | topic.config).items()
                },
            }
            for topic in topics
        }
        existing = set(admin.list_topics())
        if missing := {name: wanted[name] for name in wanted if name not in existing}:
            # Another process may be doing the same.
            with contextlib.suppress(TopicAlreadyExistsError):
                admin.create_topics(missing)
        admin.wait_for_topics(list(wanted), timeout_ms=60_000)
