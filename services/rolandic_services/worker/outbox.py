"""One partition's outputs, from the moment they are made until the broker has them."""

import asyncio
from dataclasses import dataclass
from typing import Any

from rolandic.stream.messages import MESSAGE_FORMAT, Message


@dataclass(frozen=True)
class Producers:
    """Two connections, so that feedback never queues behind a batch."""

    urgent: Any
    bulk: Any


@dataclass(frozen=True)
class _Letter:
    topic: str
    partition: int
    message: Message


class Outbox:
    def __init__(self, producers: Producers) -> None:
        self._producers = producers
        self._deferred: list[_Letter] = []
        self._unacknowledged: list[asyncio.Future[Any]] = []

    @property
    def backlog(self) -> int:
        return len(self._deferred)

    async def send(self, topic: str, partition: int, message: Message) -> None:
        """For the worker's last stage, whose output someone is waiting for."""
        await self._post(self._producers.urgent, _Letter(topic, partition, message))

    def defer(self, topic: str, partition: int, message: Message) -> None:
        """For the topics in between, which this worker writes only for the record."""
        self._deferred.append(_Letter(topic, partition, message))

    async def flush(self) -> None:
        """Post what has been deferred until now."""
        letters, self._deferred = self._deferred, []
        for count, letter in enumerate(letters, 1):
            await self._post(self._producers.bulk, letter)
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

    async def _post(self, producer: Any, letter: _Letter) -> None:
        message = letter.message
        sent = await producer.send(
            letter.topic,
            key=message.site.encode(),
            value=MESSAGE_FORMAT.pack(message),
            partition=letter.partition,
        )
        self._unacknowledged.append(sent)
