"""What the edge does with the hub's answers: show those in time, and keep them all."""

import time
from collections.abc import Callable

from pylsl import local_clock

from rolandic.errors import HubError, listing
from rolandic.stream.messages import Batch, Event, Failure, Feedback, Message
from rolandic_services import metrics
from rolandic_services.edge.outlet import DecisionOutlet
from rolandic_services.edge.results import Results
from rolandic_services.edge.sequencer import Sequencer


class Receiver:
    def __init__(
        self,
        site: str,
        sequencer: Sequencer,
        outlet: DecisionOutlet,
        results: Results,
        budget_s: float,
        note: Callable[[str], None],
    ) -> None:
        self.next_seq = 0
        self._waiting_since = time.monotonic()
        self._sequencer = sequencer
        self._outlet = outlet
        self._results = results
        self._budget_s = budget_s
        self._note = note
        self._flat: list[str] = []
        self._latency = metrics.DECISION_LATENCY.labels(site)
        self._late = metrics.LATE_DECISIONS.labels(site)

    @property
    def caught_up(self) -> bool:
        return self.next_seq == self._sequencer.seq

    def silent_s(self) -> float:
        """For how long the hub has owed an answer and given none. Ask at least once a second."""
        if self.caught_up:
            self._waiting_since = time.monotonic()
        return time.monotonic() - self._waiting_since

    def receive(self, message: Message) -> None:
        if message.session != self._sequencer.session or message.seq != self.next_seq:
            return
        body = message.body
        if isinstance(body, Batch) and isinstance(shown := body.items[0], Feedback):
            self._show(shown)
        elif isinstance(body, Event):
            self._results.event(body)
        elif isinstance(body, Failure):
            raise HubError(body.cause, body.remedy)
        self.next_seq += 1
        self._waiting_since = time.monotonic()

    def _show(self, feedback: Feedback) -> None:
        for verdict in feedback.verdicts:
            stamp = self._sequencer.stamp_of(verdict.sample)
            latency_s = local_clock() - stamp
            if in_time := latency_s <= self._budget_s:
                self._outlet.push(verdict, stamp)
            else:
                self._late.inc()
            self._latency.observe(latency_s)
            self._results.verdict(verdict, latency_s, in_time)
        if newly := [name for name in feedback.flat_channels if name not in self._flat]:
            self._note(f"Flat or at the rail: {listing(newly)}. Check the electrodes.")
        self._flat = feedback.flat_channels
