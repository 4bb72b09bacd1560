"""One partition's snapshots in the compacted topic.

Each stage has its own, under its name, so the same log can go on in one worker or in five. A model
is written once, under ``STAGE/DIGEST``, and removed when the stage's snapshot no longer names it.
"""

from collections.abc import Mapping

from rolandic.models.model import MODEL_FORMAT, Model
from rolandic.stream.runner import SNAPSHOT_FORMAT, Runner, Snapshot
from rolandic.stream.session import AnyStage
from rolandic_services.runtime import metrics
from rolandic_services.transport.record import Record
from rolandic_services.worker.outbox import Outbox


class Snapshots:
    def __init__(self, stages: list[type[AnyStage]]) -> None:
        self._stages = {stage.name: stage for stage in stages}
        self._latest: dict[str, bytes] = {}
        self._stored_models: set[str] = set()

    def read(self, record: Record) -> None:
        key = (record.key or b"").decode(errors="replace")
        if not record.value:
            self._latest.pop(key, None)
        elif key.partition("/")[0] in self._stages:
            self._latest[key] = record.value

    def restore(self) -> list[tuple[Runner, int]]:
        """Each stage as the records that were read have left it, and the offset to go on from."""
        latest, self._latest = self._latest, {}
        self._stored_models = {key for key in latest if "/" in key}
        return [_restore(stage, latest) for stage in self._stages.values()]

    def save(
        self,
        snapshots: Mapping[str, Snapshot],
        models: Mapping[str, Model],
        outbox: Outbox,
        afresh: bool,
    ) -> None:
        """Models first, then the snapshots that name them, then the removal of the rest.

        ``afresh`` also writes the models that should be there already.
        """
        named = {
            f"{stage}/{digest}": digest
            for stage, snapshot in snapshots.items()
            for session in snapshot.sessions.values()
            for digest in session.states
        }
        for key in named.keys() - (set() if afresh else self._stored_models):
            outbox.save(key, MODEL_FORMAT.pack(models[named[key]]))
        for stage, snapshot in snapshots.items():
            outbox.save(stage, packed := SNAPSHOT_FORMAT.pack(snapshot))
            metrics.SNAPSHOT_SIZE.labels(stage).set(len(packed))
        for key in self._stored_models - named.keys():
            outbox.save(key, None)
        self._stored_models = set(named)


def _restore(stage: type[AnyStage], stored: Mapping[str, bytes]) -> tuple[Runner, int]:
    if packed := stored.get(stage.name):
        snapshot = SNAPSHOT_FORMAT.unpack(packed)
        keys = {d: f"{stage.name}/{d}" for each in snapshot.sessions.values() for d in each.states}
        # Two workers that overlap in a rebalance can remove a model that the other still names.
        if all(key in stored for key in keys.values()):
            own = {digest: MODEL_FORMAT.unpack(stored[key]) for digest, key in keys.items()}
            return Runner.restore(stage, snapshot, own), snapshot.offset
    return Runner(stage), 0
