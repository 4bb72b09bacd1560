"""One partition's stages, and their place in the log.

The order that makes a crash harmless: answer, have the answers acknowledged, and only then save
the state and the next offset. Whatever is answered again after a crash, readers drop by number.
"""

import asyncio
import contextlib
import logging
import time
from collections import deque

from aiokafka.errors import KafkaError
from msgspec.structs import replace

from rolandic.errors import FormatError
from rolandic.stream import topics
from rolandic.stream.messages import MESSAGE_FORMAT, Hop, Message
from rolandic.stream.runner import Runner
from rolandic.stream.session import AnyStage
from rolandic_services import metrics
from rolandic_services.worker.log import Log, Record
from rolandic_services.worker.outbox import Outbox, Producers
from rolandic_services.worker.snapshots import Snapshots

_log = logging.getLogger(__name__)

_SNAPSHOT_S = 1.0
_FLUSH_S = 0.25
_RETRY_S = 0.5
_FINISH_S = 2.0
_MOST_DEFERRED = 400
_MOST_EARLY = 250


class Partition:
    def __init__(
        self, number: int, stages: list[type[AnyStage]], log: Log, producers: Producers
    ) -> None:
        self.number = number
        self.live = False
        """Whether it has reached the end of the log, and takes Faust's messages as they come."""
        self.problem: str | None = "it is starting"
        self._stages = stages
        self._inputs = [topics.INPUTS[stage.name] for stage in stages]
        later = topics.STAGE_NAMES[topics.STAGE_NAMES.index(stages[-1].name) + 1 :]
        self._output = topics.INPUTS[later[0]] if later else None
        self._timers = [metrics.STAGE_LATENCY.labels(stage.name) for stage in stages]
        self._log = log
        self._producers = producers
        self._snapshots = Snapshots(log, producers.bulk, number)
        self._outbox = Outbox(producers)
        self._runners: list[Runner] = []
        self._offsets = [0] * len(stages)
        self._saved_offsets = list(self._offsets)
        self._saved_at = 0.0
        self._known_end = 0
        self._early: deque[Record] = deque(maxlen=_MOST_EARLY)
        self._refused: KafkaError | None = None
        self._wake = asyncio.Event()
        self._answering = asyncio.Lock()

    @property
    def offset(self) -> int:
        """The next offset of the worker's input."""
        return self._offsets[0]

    async def take(self, record: Record) -> None:
        """A message from Faust, which may repeat some and skip others."""
        if record.offset < self.offset:
            return
        if not self.live or record.offset > self.offset:
            # Kept, or a catch-up would for ever chase the messages that came while it ran.
            self._early.append(record)
            self.hear_of(record.offset + 1)
            return
        try:
            await self._answer(0, record)
        except KafkaError as error:
            self._refused, self.live = error, False
            self._wake.set()

    def hear_of(self, end: int) -> None:
        """The log is known to reach ``end``: read up to there, without waiting for Faust."""
        self._known_end = max(self._known_end, end)
        if self._known_end > self.offset:
            self.live = False
            self._wake.set()

    async def serve(self) -> None:
        """Run until cancelled. If the broker refuses anything, start over from the snapshot."""
        while True:
            try:
                await self._restore()
                if self.problem != "it is starting":
                    _log.info("Partition %d is back", self.number)
                self.problem = None
                while True:
                    await self._keep_up()
            except (KafkaError, TimeoutError, OSError) as error:
                if self.problem is None:
                    _log.warning("Partition %d lost the broker: %r", self.number, error)
                self.live, self.problem = False, "it has lost the broker"
                await asyncio.sleep(_RETRY_S)

    async def finish(self) -> None:
        """Have ``serve`` save what is unsaved. It must be given no more messages."""
        self._saved_at = 0.0
        self._wake.set()
        deadline = time.monotonic() + _FINISH_S
        while self._offsets != self._saved_offsets and time.monotonic() < deadline:
            await asyncio.sleep(0.01)

    async def _restore(self) -> None:
        self._outbox, self._refused, self._known_end = Outbox(self._producers), None, 0
        self._early.clear()
        restored = await self._snapshots.load(self._stages)
        self._runners = [runner for runner, _ in restored]
        self._offsets = [offset for _, offset in restored]
        self._saved_offsets = list(self._offsets)
        # From the last stage back: if the stages ran apart before, a later one may be behind, and
        # must have read all of its own input before an earlier one hands it more.
        for index in reversed(range(len(self._stages))):
            end = await self._log.end(self._inputs[index], self.number)
            if self._offsets[index] > end:
                _log.warning("The broker lost the end of %s", self._inputs[index].name)
                self._offsets[index] = 0
            await self._catch_up(index, end)

    async def _keep_up(self) -> None:
        self._wake.clear()
        if self._refused:
            raise self._refused
        while self._known_end > self.offset:
            if not self._early:
                await self._catch_up(0, self._known_end)
            elif self._early[0].offset > self.offset:
                await self._catch_up(0, self._early[0].offset)
            elif (early := self._early.popleft()).offset == self.offset:
                await self._replay(0, early)
        self.live = True
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._wake.wait(), _FLUSH_S)
        await self._tidy()

    async def _catch_up(self, index: int, end: int) -> None:
        topic, start = self._inputs[index], self._offsets[index]
        async with self._log.reading(topic, self.number, start, end) as records:
            async for record in records:
                await self._replay(index, record)
        self._offsets[index] = max(self._offsets[index], end)

    async def _replay(self, index: int, record: Record) -> None:
        await self._answer(index, record)
        if self._outbox.backlog > _MOST_DEFERRED or self._snapshot_due():
            await self._tidy()
        # Live sessions on other partitions take their turn.
        await asyncio.sleep(0)

    async def _answer(self, first: int, record: Record) -> None:
        async with self._answering:
            self._offsets[first] = record.offset + 1
            if message := self._compute(first, record):
                if self._output:
                    await self._outbox.send(self._output.name, self.number, message)
                else:
                    await self._outbox.send(topics.feedback(message.site).name, 0, message)

    def _compute(self, first: int, record: Record) -> Message | None:
        try:
            message = MESSAGE_FORMAT.unpack(record.value or b"")
        except FormatError as error:
            metrics.DROPPED_MESSAGES.labels(self._stages[first].name, "malformed").inc()
            _log.warning("Skipped a message in %s: %s", self._inputs[first].name, error.cause)
            return None
        for index in range(first, len(self._runners)):
            if index > first:
                self._outbox.defer(self._inputs[index].name, self.number, message)
            started = time.perf_counter()
            answer = self._runners[index].answer(message)
            if answer is None:
                metrics.DROPPED_MESSAGES.labels(self._stages[index].name, "sequence").inc()
                return None
            compute_s = time.perf_counter() - started
            self._timers[index].observe(compute_s)
            hop = Hop(
                self._stages[index].name, compute_s, record.appended_ms if index == first else None
            )
            message = replace(answer, hops=[*message.hops, hop])
        return message

    def _snapshot_due(self) -> bool:
        return time.monotonic() - self._saved_at >= _SNAPSHOT_S

    async def _tidy(self) -> None:
        await (self._save() if self._snapshot_due() else self._outbox.flush())

    async def _save(self) -> None:
        self._saved_at = time.monotonic()
        async with self._answering:
            if self._offsets == self._saved_offsets or self._refused:
                return
            states = [r.snapshot(o) for r, o in zip(self._runners, self._offsets, strict=True)]
            models = {
                digest: m for runner in self._runners for digest, m in runner.models().items()
            }
        written = await self._outbox.settle()
        # What this worker wrote to a topic in between, its next stage has already read.
        for index, topic in enumerate(self._inputs[1:], 1):
            if topic.name in written:
                self._offsets[index] = max(self._offsets[index], written[topic.name])
                states[index] = replace(states[index], offset=self._offsets[index])
        names = [stage.name for stage in self._stages]
        await self._snapshots.save(dict(zip(names, states, strict=True)), models)
        self._saved_offsets = [state.offset for state in states]
