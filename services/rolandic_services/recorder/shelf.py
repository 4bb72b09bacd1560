"""The recordings that are being written."""

import time

from rolandic.files.archive import FEEDBACK_LOG, RAW_LOG
from rolandic.files.journal import JournalWriter
from rolandic.stream.messages import Message
from rolandic_services.home import Home

_IDLE_S = 10.0


class Shelf:
    def __init__(self, home: Home) -> None:
        self._home = home
        self._writers: dict[tuple[str, str], JournalWriter] = {}
        self._written_at: dict[tuple[str, str], float] = {}
        self._synced_at = 0.0

    def put(self, message: Message, packed: bytes, *, from_edge: bool) -> None:
        """Each message is kept once. Nothing is safe before ``sync``.

        The hub fills a hole in its answers by writing them again. A hole in the edge's messages
        will not be filled, so what follows it is kept.
        """
        key = message.session, RAW_LOG if from_edge else FEEDBACK_LOG
        if key not in self._writers:
            self._writers[key] = JournalWriter(self._home.recording(key[0]) / key[1])
        writer = self._writers[key]
        if message.seq == writer.next_seq or (from_edge and message.seq > writer.next_seq):
            writer.append(message.seq, packed)
        self._written_at[key] = time.monotonic()

    def sync(self) -> None:
        now = time.monotonic()
        for key, written_at in list(self._written_at.items()):
            if written_at >= self._synced_at:
                self._writers[key].sync()
            elif now - written_at > _IDLE_S:
                self._writers.pop(key).close()
                del self._written_at[key]
        self._synced_at = now

    def close(self) -> None:
        while self._writers:
            self._writers.popitem()[1].close()
        self._written_at.clear()
