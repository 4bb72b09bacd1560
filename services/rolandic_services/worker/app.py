"""The Faust app: it shares the partitions out among workers, and delivers their messages."""

import asyncio
import contextlib
import logging
import time
from typing import Any

import faust
from aiokafka import AIOKafkaProducer
from aiokafka.errors import IllegalStateError, KafkaError
from faust.types import TP

from rolandic.errors import HubError
from rolandic.stream import topics
from rolandic_services import metrics
from rolandic_services.cluster import Cluster
from rolandic_services.roster import Record
from rolandic_services.service import Launch
from rolandic_services.worker.log import Log
from rolandic_services.worker.outbox import Producers
from rolandic_services.worker.partition import Partition
from rolandic_services.worker.stages import Stages
from rolandic_services.worker.transport import Transport

_log = logging.getLogger(__name__)

_CHECK_S = 0.5
_STALL_S = 20.0
_SEEK_S = 2.0
_NEVER_S = 1e9
_BACKLOG = 64


class Worker:
    """Create it inside the event loop that will run it."""

    def __init__(self, given: Launch) -> None:
        cluster, stages = given.cluster, given.stages
        self._given = given
        self._input = topics.INPUTS[stages[0]]
        self._log = Log(cluster)
        self._producers = Producers(_producer(cluster, linger_ms=0), _producer(cluster, 10))
        self._partitions: dict[int, Partition] = {}
        self._tasks: dict[int, asyncio.Task[None]] = {}
        self._joined = False
        self._reachable = True
        self._delivered_at = time.monotonic()
        self._app = faust.App(
            topics.prefixed(f"{stages[0]}-{stages[-1]}"),
            broker=[f"aiokafka://{address.strip()}" for address in cluster.address.split(",")],
            broker_credentials=_credentials(cluster),
            datadir=given.home.run_folder() / "faust",
            loop=asyncio.get_running_loop(),
            web_enabled=False,
            key_serializer="raw",
            value_serializer="raw",
            topic_allow_declare=False,
            topic_disable_leader=True,
            table_standby_replicas=0,
            stream_recovery_delay=0,
            consumer_auto_offset_reset="latest",
            consumer_max_fetch_size=topics.MESSAGE_BYTES // 8,
            broker_max_poll_records=32,
            stream_buffer_maxsize=64,
            # With Faust's own 60 s, a dead worker's partitions would lie idle for a minute.
            broker_session_timeout=3,
            broker_heartbeat_interval=0.5,
            broker_rebalance_timeout=5,
            broker_request_timeout=10,
            broker_commit_livelock_soft_timeout=_NEVER_S,
            stream_processing_timeout=_NEVER_S,
        )
        self._app.transport = Transport(self._app.conf.broker_consumer, self._app)
        # The snapshots hold the offsets, so Faust commits none.
        source = self._app.topic(self._input.name, partitions=self._input.partitions, acks=False)
        self._app.agent(source, name="stages")(self._deliver)
        self._app.on_partitions_assigned.connect(self._assigned)  # type: ignore[arg-type]

    def trouble(self) -> str | None:
        if not self._reachable:
            return "the broker does not answer"
        if not self._joined or self._app.rebalancing:
            return "it is joining its group"
        return next((p.problem for p in list(self._partitions.values()) if p.problem), None)

    async def run(self) -> None:
        """Until it is asked to stop. Raises if it cannot go on, for a new process to take over."""
        async with contextlib.AsyncExitStack() as stack:
            for client in (self._log, self._producers.urgent, self._producers.bulk):
                stack.push_async_callback(client.stop)
                await client.start()
            stack.push_async_callback(self._app.stop)
            await self._app.start()
            stack.push_async_callback(self._leave)
            watch = asyncio.create_task(self._watch())
            stack.callback(watch.cancel)
            while not self._given.stop.is_set() and not watch.done():
                self._given.monitor.beat()
                await asyncio.sleep(0.1)
            if watch.done():
                watch.result()

    async def _deliver(self, stream: faust.StreamT[Any]) -> None:
        async for event in stream.events():
            self._delivered_at = time.monotonic()
            message = event.message
            if partition := self._partitions.get(message.partition):
                place = message.partition, message.offset
                content = message.key, message.value, list(message.headers or ())
                await partition.take(Record(*place, *content, round(1000 * message.timestamp)))  # type: ignore[arg-type]

    def hold(self, partition: int) -> None:
        self._app.consumer.pause_partitions([TP(self._input.name, partition)])

    async def release(self, partition: int, offset: int) -> None:
        place = TP(self._input.name, partition)
        # In a rebalance the partition may be nobody's.
        with contextlib.suppress(IllegalStateError, AssertionError, TimeoutError):
            await asyncio.wait_for(self._app.consumer.seek(place, offset), _SEEK_S)
        if partition in self._partitions:
            self._app.consumer.resume_partitions([place])

    async def _assigned(self, _app: object, assigned: set[TP], **_: object) -> None:
        numbers = {tp.partition for tp in assigned if tp.topic == self._input.name}
        for number in self._partitions.keys() - numbers:
            del self._partitions[number]
            self._tasks.pop(number).cancel()
        for number in numbers - self._partitions.keys():
            stages = Stages(self._given.stages, self._given.home)
            partition = Partition(number, stages, self._log, self._producers, self)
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
            reached = {number: each.offset for number, each in self._partitions.items()}
            ends = await self._ends()
            partitions = [p for p in self._partitions.values() if p.number in ends]
            lag = sum(max(0, ends[p.number] - p.offset) for p in partitions)
            metrics.CONSUMER_LAG.labels(self._given.name).set(lag)
            for partition in (each for each in partitions if each.problem is None):
                if ends[partition.number] < reached.get(partition.number, 0):
                    partition.lose_tail()
                else:
                    partition.hear_of(ends[partition.number])
            now = time.monotonic()
            growing = any(ends[p.number] > earlier.get(p.number, 2**63) for p in partitions)
            behind = any(ends[p.number] - p.offset > _BACKLOG for p in partitions)
            if (
                unserved_since is None
                or behind
                or not growing
                or self._delivered_at > unserved_since
            ):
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


def _credentials(cluster: Cluster) -> Any:
    context = cluster.tls_context()
    if cluster.user is None:
        return context and faust.SSLCredentials(context)
    return faust.SASLCredentials(
        username=cluster.user,
        password=cluster.password,
        ssl_context=context,
        mechanism=cluster.mechanism,
    )


def _producer(cluster: Cluster, linger_ms: int) -> Any:
    return AIOKafkaProducer(
        **cluster.options(),
        acks="all",
        linger_ms=linger_ms,
        max_batch_size=2**18,
        max_request_size=topics.MESSAGE_BYTES,
        request_timeout_ms=10_000,
    )
