"""The five stages at the edge, kept warm so that they can answer in the hub's place."""

from collections import deque

from rolandic.stream.messages import Body, Message, Start
from rolandic.stream.session import Session
from rolandic_services.chain import STAGES


class Standin:
    """It gets every message that the hub gets, and so comes to the same decisions."""

    def __init__(self, site: str) -> None:
        self._site = site
        self._sessions: list[Session] = []
        self._queue: deque[Message] = deque()

    def queue(self, message: Message) -> None:
        self._queue.append(message)

    def answer(self, seq: int) -> Body:
        """To the queued message of that number."""
        while self.warm_up(seq):
            pass
        return self.run(self._queue.popleft().body)

    def warm_up(self, before: int) -> bool:
        """Work off one queued message that needs no answer any more, if there is one."""
        if due := bool(self._queue) and self._queue[0].seq < before:
            self.run(self._queue.popleft().body)
        return due

    def run(self, body: Body) -> Body:
        if isinstance(body, Start):
            self._sessions = [Session(s, self._site, 0, body.settings) for s in STAGES.values()]
        for session in self._sessions:
            body = session.answer(body)
        return body
