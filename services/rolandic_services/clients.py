"""kafka-python clients, set up for low latency and for riding out a broker's restart."""

import contextlib
from collections.abc import Iterable
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition
from kafka.errors import TopicAlreadyExistsError

from rolandic.stream.topics import MESSAGE_BYTES, Topic

_WEEK_MS = 7 * 24 * 3600 * 1000


def _connection(broker: str) -> dict[str, Any]:
    # By default a client backs off to 30 s between attempts to reconnect.
    return {
        "bootstrap_servers": broker,
        "reconnect_backoff_max_ms": 500,
        "request_timeout_ms": 10_000,
    }


def producer(broker: str) -> Any:
    """It keeps order, and holds what it could not send for as long as an outage may last."""
    return KafkaProducer(
        **_connection(broker),
        metrics_enabled=False,
        max_request_size=MESSAGE_BYTES,
        batch_size=2**18,
        delivery_timeout_ms=_WEEK_MS,
        allow_auto_create_topics=False,
    )


def follower(broker: str, topic: Topic) -> Any:
    """A consumer of all that is written to a topic of one partition from now on."""
    consumer = KafkaConsumer(
        **_connection(broker),
        metrics_enabled=False,
        enable_auto_commit=False,
        auto_offset_reset="earliest",
        allow_auto_create_topics=False,
    )
    partition = TopicPartition(topic.name, 0)
    consumer.assign([partition])
    consumer.seek(partition, consumer.end_offsets([partition], timeout_ms=30_000)[partition])
    return consumer


def ensure_topics(broker: str, topics: Iterable[Topic]) -> None:
    with contextlib.closing(KafkaAdminClient(**_connection(broker))) as admin:
        wanted = {
            topic.name: {
                "num_partitions": topic.partitions,
                "configs": {key: str(value) for key, value in topic.config.items()},
            }
            for topic in topics
        }
        existing = set(admin.list_topics())
        if missing := {name: wanted[name] for name in wanted if name not in existing}:
            # Another process may be doing the same.
            with contextlib.suppress(TopicAlreadyExistsError):
                admin.create_topics(missing)
        admin.wait_for_topics(list(wanted), timeout_ms=60_000)
