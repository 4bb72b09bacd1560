"""The Faust app: it shares the partitions out among workers, and delivers their messages."""

import asyncio
import contextlib
import logging
import threading
import time
from pathlib import Path
from typing import Any

import faust
from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaError
from faust.types import TP

from rolandic.errors import HubError
from rolandic.stream import topics
from rolandic_services import metrics
from rolandic_services.chain import STAGES
from rolandic_services.worker.log import Log, Record
from rolandic_services.worker.outbox import Producers
from rolandic_services.worker.partition import Partition

_log = logging.getLogger(__name__)

_CHECK_S = 0.5
_STALL_S = 20.0


class Worker:
    """Create it inside the event loop that will run it."""

    def __init__(self, name: str, stage_names: list[str], broker: str, scratch: Path) -> None:
        self._name = name
        self._stages = [STAGES[stage] for stage in stage_names]
        self._input = topics.INPUTS[stage_names[0]]
        self._log = Log(broker)
        self._producers = Producers(_producer(broker, linger_ms=0), _producer(broker, linger_ms=10))
        self._partitions: dict[int, Partition] = {}
        self._tasks: dict[int, asyncio.Task[None]] = {}
        self._joined = False
        self._reachable = True
        self._delivered_at = time.monotonic()
        self._app = faust.App(
            f"rolandic.{stage_names[0]}-{stage_names[-1]}",
            broker=f"aiokafka://{broker}",
            datadir=scratch,
            loop=asyncio.get_running_loop(),
            web_enabled=False,
            key_serializer="raw",
            value_serializer="raw",
            topic_allow_declare=False,
            topic_disable_leader=True,
            table_standby_replicas=0,
            stream_recovery_delay=0,
            consumer_auto_offset_reset="latest",
            consumer_max_fetch_size=topics.MESSAGE_BYTES // 4,
            stream_buffer_maxsize=512,
            # With Faust's own 60 s, a dead worker's partitions would lie idle for a minute.
            broker_session_timeout=3,
            broker_heartbeat_interval=0.5,
            broker_rebalance_timeout=5,
            broker_request_timeout=10,
        )
        source = self._app.topic(self._input.name, partitions=self._input.partitions)
        self._app.agent(source, name=name)(self._deliver)
        self._app.on_partitions_assigned.connect(self._assigned)  # type: ignore[arg-type]

    def trouble(self) -> str | None:
        if not self._reachable:
            return "the broker does not answer"
        if not self._joined or self._app.rebalancing:
            return "it is joining its group"
        return next((p.problem for p in list(self._partitions.values()) if p.problem), None)

    async def run(self, stop: threading.Event) -> None:
        """Until ``stop`` is set. Raises if it cannot go on, so that a new process takes over."""
        async with contextlib.AsyncExitStack() as stack:
            for client in (self._log, self._producers.urgent, self._producers.bulk):
                stack.push_async_callback(client.stop)
                await client.start()
            stack.push_async_callback(self._app.stop)
            await self._app.start()
            stack.push_async_callback(self._leave)
            watch = asyncio.create_task(self._watch())
            stack.callback(watch.cancel)
            while not stop.is_set() and not watch.done():
                await asyncio.sleep(0.1)
            if watch.done():
                watch.result()

    async def _deliver(self, stream: faust.StreamT[Any]) -> None:
        async for event in stream.events():
            self._delivered_at = time.monotonic()
            message = event.message
            if partition := self._partitions.get(message.partition):
                appended_ms = round(1000 * message.timestamp)
                await partition.take(
                    Record(message.offset, message.key, message.value, appended_ms)
                )

    async def _assigned(self, _app: object, assigned: set[TP], **_: object) -> None:
        numbers = {tp.partition for tp in assigned if tp.topic == self._input.name}
        for number in self._partitions.keys() - numbers:
            del self._partitions[number]
            self._tasks.pop(number).cancel()
        for number in numbers - self._partitions.keys():
            partition = Partition(number, self._stages, self._log, self._producers)
            self._partitions[number] = partition
            self._tasks[number] = asyncio.create_task(partition.serve())
        self._joined = True
        _log.info("Serving %d partitions of %s", len(numbers), self._input.name)

    async def _watch(self) -> None:
        """Health is progress against lag. Also finds messages that Faust will never deliver."""
        earlier: dict[int, int] = {}
        unserved_since = None
        while True:
            await asyncio.sleep(_CHECK_S)
            for task in self._tasks.values():
                if task.done():
                    task.result()
            if self._app.should_stop:
                raise HubError("Faust has stopped.", "A new worker must take over.")
            ends = await self._ends()
            partitions = [p for p in self._partitions.values() if p.number in ends]
            lag = sum(max(0, ends[p.number] - p.offset) for p in partitions)
            metrics.CONSUMER_LAG.labels(self._name).set(lag)
            for partition in partitions:
                partition.hear_of(earlier.get(partition.number, 0))
            now = time.monotonic()
            growing = any(end > earlier.get(number, end) for number, end in ends.items())
            if unserved_since is None or not growing or self._delivered_at > unserved_since:
                unserved_since = now
            if now - unserved_since > _STALL_S:
                raise HubError("Faust has stopped delivering.", "A new worker must take over.")
            earlier = ends

    async def _ends(self) -> dict[int, int]:
        try:
            ends = await self._log.ends(self._input, list(self._partitions))
        except (KafkaError, TimeoutError):
            self._reachable = False
            return {}
        self._reachable = True
        return ends

    async def _leave(self) -> None:
        """A last snapshot spares the next worker a catch-up, but nothing depends on it."""
        partitions, self._partitions = list(self._partitions.values()), {}
        await asyncio.gather(*(partition.finish() for partition in partitions))
        for task in self._tasks.values():
            task.cancel()


def _producer(broker: str, linger_ms: int) -> Any:
    return AIOKafkaProducer(
        bootstrap_servers=broker,
        acks="all",
        linger_ms=linger_ms,
        max_batch_size=2**18,
        max_request_size=topics.MESSAGE_BYTES,
        request_timeout_ms=10_000,
    )
