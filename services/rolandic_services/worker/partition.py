"""One partition's place in the log.

The order that makes a crash harmless: answer, have the answers acknowledged, and only then save
the state and the next offset. Whatever is answered again after a crash, readers drop by number.

Faust delivers live messages. A backlog would queue in it before other sites' live ones, so a
partition that is behind holds Faust back, and reads for itself in between their turns.
"""

import asyncio
import logging
import time
from collections import deque
from typing import Protocol

from aiokafka.errors import KafkaError, OffsetOutOfRangeError
from msgspec.structs import replace

from rolandic_services.roster import Record
from rolandic_services.worker.log import Log
from rolandic_services.worker.outbox import Outbox, Producers
from rolandic_services.worker.snapshots import Snapshots
from rolandic_services.worker.stages import Stages

_log = logging.getLogger(__name__)

_SNAPSHOT_S = 1.0
_FLUSH_S = 0.5
_RETRY_S = 0.5
_FINISH_S = 2.0
_UNDELIVERED_S = 1.5
_MOST_DEFERRED = 400
_MOST_EARLY = 64
# More messages than this in a row, faster than this, are a backlog.
_BURST, _LIVE_PER_S = 8, 250
_REFUSALS_PER_MS = 5


class Flow(Protocol):
    """Faust's delivery of one partition."""

    def hold(self, partition: int) -> None: ...
    async def release(self, partition: int, offset: int) -> None: ...


class Partition:
    def __init__(
        self, number: int, stages: Stages, log: Log, producers: Producers, flow: Flow
    ) -> None:
        self.number = number
        self.held = True
        """Whether Faust must be told where to go on, once the end of the log has been reached."""
        self.problem: str | None = "it is starting"
        self._live = False
        self._stages = stages
        self._log = log
        self._producers = producers
        self._flow = flow
        self._snapshots = Snapshots(log, producers.bulk, number)
        self._outbox = Outbox(producers, number)
        self._offsets = [0] * len(stages.inputs)
        self._saved_offsets = list(self._offsets)
        self._saved_at = 0.0
        self._burst = 0.0
        self._taken_at = 0.0
        self._waiting = -1, 0.0
        self._early: deque[Record] = deque()
        self._refused: KafkaError | None = None
        self._wake = asyncio.Event()
        self._answering = asyncio.Lock()

    @property
    def offset(self) -> int:
        """The next offset of the worker's input."""
        return self._offsets[0]

    async def take(self, record: Record) -> None:
        """A message from Faust, which may repeat some and skip others."""
        now, ahead = time.monotonic(), record.offset - self.offset
        if self.held or abs(ahead) >= _MOST_EARLY:
            self.hold()
        elif ahead >= 0:
            self._burst = 1 + max(0.0, self._burst - _LIVE_PER_S * (now - self._taken_at))
            self._burst, self._taken_at = min(self._burst, 2 * _BURST), now
            if ahead or not self._live or self._burst > _BURST:
                self._early.append(record)
                self._live = False
                self._wake.set()
                return
            try:
                await self._answer(0, record)
            except KafkaError as error:
                self._start_over(error)

    def hold(self) -> None:
        self._flow.hold(self.number)
        self.held, self._live = True, False
        self._wake.set()

    def hear_of(self, end: int) -> None:
        """The log reaches ``end``. What Faust does not deliver for a while is read without it."""
        offset, since = self._waiting
        if self.held or end <= self.offset or offset != self.offset:
            self._waiting = self.offset if end > self.offset else -1, time.monotonic()
        elif time.monotonic() - since > _UNDELIVERED_S:
            self.hold()

    def lose_tail(self) -> None:
        """The log ends before this worker's place in it, so the broker will reuse offsets."""
        self._start_over(OffsetOutOfRangeError())

    def _start_over(self, error: KafkaError) -> None:
        self._refused, self._live = error, False
        self._wake.set()

    async def serve(self) -> None:
        """Run until cancelled. If the broker refuses anything, start over from the snapshot."""
        while True:
            try:
                await self._restore()
                await self._work()
            except (KafkaError, TimeoutError, OSError) as error:
                if self.problem is None:
                    _log.warning("Partition %d lost the broker: %r", self.number, error)
                self.held, self._live, self.problem = True, False, "it has lost the broker"
                await asyncio.sleep(_RETRY_S)

    async def finish(self) -> None:
        """Have ``serve`` save what is unsaved. It must be given no more messages."""
        self._saved_at = 0.0
        deadline = time.monotonic() + _FINISH_S
        while self._offsets != self._saved_offsets and time.monotonic() < deadline:
            await asyncio.sleep(0.01)

    async def _restore(self) -> None:
        self._outbox, self._refused = Outbox(self._producers, self.number), None
        restored = await self._snapshots.load(self._stages.types)
        self._stages.runners = [runner for runner, _ in restored]
        self._offsets = [offset for _, offset in restored]
        self._saved_offsets = list(self._offsets)

    async def _work(self) -> None:
        """Saving waits for the broker, so it has a task of its own and no answer waits for it."""
        tasks = [asyncio.create_task(self._keep_up()), asyncio.create_task(self._keep_saving())]
        try:
            await asyncio.gather(*tasks)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    async def _keep_up(self) -> None:
        # From the last stage back: if the stages ran apart before, a later one may be behind, and
        # must have read all of its own input before an earlier one hands it more.
        for index, topic in reversed(list(enumerate(self._stages.inputs))):
            end = await self._log.end(topic, self.number)
            if self._offsets[index] > end:
                # The edge is asked for whatever is missing then.
                _log.warning("The broker lost the end of %s", topic.name)
                self._offsets[index] = end
            if index:
                await self._catch_up(index, end)
        if self.problem != "it is starting":
            _log.info("Partition %d is back", self.number)
        self.problem = None
        while True:
            await self._work_off()
            self._live = True
            self._wake.clear()
            await self._wake.wait()

    async def _work_off(self) -> None:
        while self.held or self._early or self._refused:
            if self._refused:
                raise self._refused
            if self.held:
                self._early.clear()
                await self._catch_up(0, await self._log.end(self._stages.inputs[0], self.number))
                self.held = False
                await self._flow.release(self.number, self.offset)
            elif self._early[0].offset > self.offset:
                await self._catch_up(0, self._early[0].offset)
            elif (early := self._early.popleft()).offset == self.offset:
                await self._replay(0, early)

    async def _catch_up(self, index: int, end: int) -> None:
        """While Faust is held, also through what is appended meanwhile."""
        topic, start = self._stages.inputs[index], self._offsets[index]
        onwards = self.held and index == 0
        async with self._log.reading(topic, self.number, start, end, onwards) as records:
            async for record in records:
                if record.offset >= self._offsets[index]:
                    await self._replay(index, record)
        self._offsets[index] = max(self._offsets[index], end)

    async def _replay(self, index: int, record: Record) -> None:
        refusals = self._stages.refusals
        await self._answer(index, record)
        if self._outbox.backlog > _MOST_DEFERRED:
            await self._outbox.flush()
        # Live sessions on other partitions take their turn, and a flood of junk leaves them a core.
        rests = self._stages.refusals > refusals and refusals % _REFUSALS_PER_MS == 0
        await asyncio.sleep(0.001 if rests else 0)

    async def _answer(self, first: int, record: Record) -> None:
        async with self._answering:
            self._offsets[first] = record.offset + 1
            await self._stages.answer(first, record, self._outbox)

    async def _keep_saving(self) -> None:
        while True:
            await asyncio.sleep(_FLUSH_S)
            due = time.monotonic() - self._saved_at >= _SNAPSHOT_S
            await (self._save() if due else self._outbox.flush())

    async def _save(self) -> None:
        self._saved_at = time.monotonic()
        async with self._answering:
            changed = self._stages.drop_forgotten() or self._offsets != self._saved_offsets
            if not changed or self._refused:
                return
            runners = self._stages.runners
            states = [r.snapshot(o) for r, o in zip(runners, self._offsets, strict=True)]
            models = {digest: m for runner in runners for digest, m in runner.models().items()}
        written = await self._outbox.settle()
        # What this worker wrote to a topic in between, its next stage has already read.
        for index, topic in enumerate(self._stages.inputs[1:], 1):
            if topic.name in written:
                self._offsets[index] = written[topic.name]
                states[index] = replace(states[index], offset=self._offsets[index])
        names = [stage.name for stage in self._stages.types]
        await self._snapshots.save(dict(zip(names, states, strict=True)), models)
        self._saved_offsets = [state.offset for state in states]
