"""Reading the log by offset, beside Faust."""

import contextlib
from collections.abc import AsyncIterator, Iterable
from typing import Any

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import OffsetOutOfRangeError

from rolandic.stream.topics import MESSAGE_BYTES, Topic
from rolandic_services.cluster import Cluster
from rolandic_services.roster import Record

_AT_ONCE = 32


class Log:
    def __init__(self, cluster: Cluster) -> None:
        self._options = cluster.options()
        self._offsets = self._consumer()

    def _consumer(self) -> Any:
        return AIOKafkaConsumer(
            **self._options,
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            request_timeout_ms=10_000,
            fetch_max_wait_ms=100,
            max_partition_fetch_bytes=MESSAGE_BYTES // 8,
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
        self, topic: Topic, number: int, start: int, end: int, onwards: bool = False
    ) -> AsyncIterator[AsyncIterator[Record]]:
        """The records of a partition from ``start`` up to ``end``, as far as they still exist.

        With ``onwards``, also those after it, until there are no more.
        """
        partition = TopicPartition(topic.name, number)
        consumer = self._consumer() if start < end else None

        async def records(end: int) -> AsyncIterator[Record]:
            if consumer is None:
                return
            await consumer.start()
            consumer.assign([partition])
            consumer.seek(partition, start)
            while await consumer.position(partition) < end:
                got = await consumer.getmany(timeout_ms=200, max_records=_AT_ONCE)
                if not got and await self.end(topic, number) < end:
                    raise OffsetOutOfRangeError
                end = max(end, consumer.highwater(partition) or 0) if onwards else end
                for each in got.get(partition, []):
                    if each.offset < end:
                        yield Record(
                            number, each.offset, each.key, each.value, each.headers, each.timestamp
                        )

        try:
            yield records(end)
        finally:
            if consumer:
                await consumer.stop()
