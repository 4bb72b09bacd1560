"""One partition's outputs, from the moment they are made until the broker has them."""

import asyncio
from dataclasses import dataclass
from typing import Any

from rolandic.stream.messages import MESSAGE_FORMAT, Message
from rolandic.stream.topics import DEAD_LETTERS, Topic


@dataclass(frozen=True)
class Producers:
    """Two connections, so that feedback never queues behind a batch."""

    urgent: Any
    bulk: Any


class Outbox:
    def __init__(self, producers: Producers, partition: int) -> None:
        self._producers = producers
        self._partition = partition
        self._flushing = asyncio.Lock()
        self._deferred: list[tuple[Topic, Message]] = []
        self._unacknowledged: list[asyncio.Future[Any]] = []

    @property
    def backlog(self) -> int:
        return len(self._deferred)

    async def send(self, topic: Topic, message: Message) -> None:
        """For the worker's last stage, whose output someone is waiting for."""
        await self._post(self._producers.urgent, topic, message)

    def defer(self, topic: Topic, message: Message) -> None:
        """For the topics in between, which this worker writes only for the record."""
        self._deferred.append((topic, message))

    async def bury(self, letter: dict[str, Any]) -> None:
        self._unacknowledged.append(await self._producers.bulk.send(DEAD_LETTERS.name, **letter))

    async def flush(self) -> None:
        """Post what has been deferred until now."""
        async with self._flushing:
            letters, self._deferred = self._deferred, []
            for count, (topic, message) in enumerate(letters, 1):
                await self._post(self._producers.bulk, topic, message)
                if count % 8 == 0:
                    await asyncio.sleep(0)

    async def settle(self) -> dict[str, int]:
        """Wait until the broker has all that was made before this call; raise if it refused any.

        Returns the offset after the last deferred message of each topic.
        """
        await self.flush()
        sent, self._unacknowledged = self._unacknowledged, []
        # Shielded: aiokafka's futures are not ours to cancel.
        results = await asyncio.shield(asyncio.gather(*sent))
        return {result.topic: result.offset + 1 for result in results}

    async def _post(self, producer: Any, topic: Topic, message: Message) -> None:
        sent = await producer.send(
            topic.name,
            key=message.site.encode(),
            value=MESSAGE_FORMAT.pack(message),
            partition=0 if topic.fixed_partitions else self._partition,
        )
        self._unacknowledged.append(sent)
