"""Reading the log by offset, beside Faust, whose commits are only a hint."""

import contextlib
from collections.abc import AsyncIterator, Iterable
from typing import Any, NamedTuple

from aiokafka import AIOKafkaConsumer, TopicPartition

from rolandic.stream.topics import MESSAGE_BYTES, Topic


class Record(NamedTuple):
    offset: int
    key: bytes | None
    value: bytes | None
    appended_ms: int


class Log:
    def __init__(self, broker: str) -> None:
        self._broker = broker
        self._offsets = self._consumer()

    def _consumer(self) -> Any:
        return AIOKafkaConsumer(
            bootstrap_servers=self._broker,
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            request_timeout_ms=10_000,
            fetch_max_wait_ms=100,
            max_partition_fetch_bytes=MESSAGE_BYTES // 4,
        )

    async def start(self) -> None:
        await self._offsets.start()

    async def stop(self) -> None:
        await self._offsets.stop()

    async def ends(self, topic: Topic, partitions: Iterable[int]) -> dict[int, int]:
        """The offset that the next message of each partition will get."""
        ends = await self._offsets.end_offsets([TopicPartition(topic.name, n) for n in partitions])
        return {partition.partition: end for partition, end in ends.items()}

    async def end(self, topic: Topic, partition: int) -> int:
        return (await self.ends(topic, [partition]))[partition]

    @contextlib.asynccontextmanager
    async def reading(
        self, topic: Topic, number: int, start: int, end: int
    ) -> AsyncIterator[AsyncIterator[Record]]:
        """The records of a partition from ``start`` up to ``end``, as far as they still exist."""
        partition = TopicPartition(topic.name, number)
        consumer = self._consumer()

        async def records() -> AsyncIterator[Record]:
            if start >= end:
                return
            await consumer.start()
            consumer.assign([partition])
            consumer.seek(partition, start)
            while await consumer.position(partition) < end:
                for record in (await consumer.getmany(timeout_ms=200)).get(partition, []):
                    if record.offset < end:
                        yield Record(record.offset, record.key, record.value, record.timestamp)

        try:
            yield records()
        finally:
            await consumer.stop()
