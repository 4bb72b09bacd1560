"""Runs one stage over a log that holds several sites, repeats and holes."""

from collections import deque
from collections.abc import Mapping

import msgspec

from rolandic.models.model import Model
from rolandic.packing import Format
from rolandic.stream.messages import Message, Start, Stop
from rolandic.stream.session import AnyStage, Session, SessionSnapshot

_REMEMBERED_ENDS = 64


class Snapshot(msgspec.Struct, frozen=True):
    offset: int
    """Where in the stage's input to go on reading."""
    sessions: dict[str, SessionSnapshot]
    ended: list[str]


SNAPSHOT_FORMAT = Format("snapshot", 1, Snapshot)


class Runner:
    """A site has one session at a time, so a new one replaces one that never got its stop."""

    def __init__(self, stage_type: type[AnyStage]) -> None:
        self.stage_type = stage_type
        self.sessions: dict[str, Session] = {}
        self._ended: deque[str] = deque(maxlen=_REMEMBERED_ENDS)

    def answer(self, message: Message) -> Message | None:
        """None for any message but its session's next: a repeat, or one that follows a hole.

        Whoever wrote past a hole writes again from before it, so such a message comes again.
        """
        site, body = message.site, message.body
        session = self.sessions.get(site)
        if session is None or session.id != message.session:
            if not isinstance(body, Start) or message.seq or message.session in self._ended:
                return None
            self._end(site)
            session = Session(self.stage_type, message.session, body.settings)
            self.sessions[site] = session
        if message.seq != session.next_seq:
            return None
        answer = Message(site, message.session, message.seq, session.answer(body))
        if isinstance(body, Stop):
            self._end(site)
        return answer

    def _end(self, site: str) -> None:
        if session := self.sessions.pop(site, None):
            self._ended.append(session.id)

    def models(self) -> dict[str, Model]:
        """The models that a snapshot taken now names."""
        sessions = self.sessions.values()
        return {digest: model for each in sessions for digest, model in each.models().items()}

    def snapshot(self, offset: int) -> Snapshot:
        sessions = {site: session.snapshot() for site, session in self.sessions.items()}
        return Snapshot(offset, sessions, list(self._ended))

    @classmethod
    def restore(
        cls, stage_type: type[AnyStage], saved: Snapshot, models: Mapping[str, Model]
    ) -> "Runner":
        runner = cls(stage_type)
        runner._ended.extend(saved.ended)
        for site, session in saved.sessions.items():
            runner.sessions[site] = Session.restore(stage_type, session, models)
        return runner
