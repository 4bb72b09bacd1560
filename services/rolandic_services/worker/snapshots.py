"""One partition's snapshots in the compacted topic.

Each stage has its own, under its name, so the same log can go on in one worker or in five. A model
is written once, under ``STAGE/DIGEST``, and removed when the stage's snapshot no longer names it.
"""

import asyncio
from collections.abc import Mapping
from typing import Any

from rolandic.models.model import MODEL_FORMAT, Model
from rolandic.stream.runner import SNAPSHOT_FORMAT, Runner, Snapshot
from rolandic.stream.session import AnyStage
from rolandic.stream.topics import SNAPSHOTS
from rolandic_services import metrics
from rolandic_services.worker.log import Log


class Snapshots:
    def __init__(self, log: Log, producer: Any, partition: int) -> None:
        self._log = log
        self._producer = producer
        self._partition = partition
        self._stored_models: set[str] = set()

    async def load(self, stages: list[type[AnyStage]]) -> list[tuple[Runner, int]]:
        """Each stage as it was last saved, and the offset to go on from."""
        latest: dict[str, bytes | None] = {}
        names = {stage.name for stage in stages}
        end = await self._log.end(SNAPSHOTS, self._partition)
        async with self._log.reading(SNAPSHOTS, self._partition, 0, end) as records:
            async for record in records:
                key = (record.key or b"").decode(errors="replace")
                if key.partition("/")[0] in names:
                    latest[key] = record.value
        models = {key: value for key, value in latest.items() if "/" in key and value}
        self._stored_models = set(models)
        return [_restore(stage, latest.get(stage.name), models) for stage in stages]

    async def save(self, snapshots: Mapping[str, Snapshot], models: Mapping[str, Model]) -> None:
        """Models first, then the snapshots that name them, then the removal of the rest."""
        named = {
            f"{stage}/{digest}": digest
            for stage, snapshot in snapshots.items()
            for session in snapshot.sessions.values()
            for digest in session.states
        }
        new = named.keys() - self._stored_models
        await self._write({key: MODEL_FORMAT.pack(models[named[key]]) for key in new})
        packed = {stage: SNAPSHOT_FORMAT.pack(snapshot) for stage, snapshot in snapshots.items()}
        await self._write(packed)
        await self._write(dict.fromkeys(self._stored_models - named.keys()))
        self._stored_models = set(named)
        for stage, value in packed.items():
            metrics.SNAPSHOT_SIZE.labels(stage).set(len(value))

    async def _write(self, records: Mapping[str, bytes | None]) -> None:
        sent = [
            await self._producer.send(
                SNAPSHOTS.name, key=key.encode(), value=value, partition=self._partition
            )
            for key, value in records.items()
        ]
        await asyncio.shield(asyncio.gather(*sent))


def _restore(
    stage: type[AnyStage], packed: bytes | None, models: Mapping[str, bytes]
) -> tuple[Runner, int]:
    if packed:
        snapshot = SNAPSHOT_FORMAT.unpack(packed)
        keys = {d: f"{stage.name}/{d}" for each in snapshot.sessions.values() for d in each.states}
        # Two workers that overlap in a rebalance can remove a model that the other still names.
        if all(key in models for key in keys.values()):
            own = {digest: MODEL_FORMAT.unpack(models[key]) for digest, key in keys.items()}
            return Runner.restore(stage, snapshot, own), snapshot.offset
    return Runner(stage), 0
