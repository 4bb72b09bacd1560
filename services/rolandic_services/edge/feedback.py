"""What the edge does with the hub's answers: show those in time, and keep them all."""

import threading
import time
from collections.abc import Callable
from typing import Protocol

from pylsl import local_clock

from rolandic.errors import HubError, listing
from rolandic.stream.messages import Batch, Event, Failure, Feedback, Message, Shown, Verdict
from rolandic_services import metrics
from rolandic_services.edge.outlet import DecisionOutlet
from rolandic_services.edge.sequencer import Sequencer

_SHOWN_AT_ONCE = 25


class Listener(Protocol):
    def event(self, event: Event) -> None: ...
    def verdict(self, verdict: Verdict, latency_s: float, shown: bool) -> None: ...


class Receiver:
    def __init__(
        self,
        site: str,
        sequencer: Sequencer,
        outlet: DecisionOutlet,
        listener: Listener,
        budget_s: float,
        note: Callable[[str], None],
    ) -> None:
        self.next_seq = 0
        self.failure: HubError | None = None
        self._waiting_since = time.monotonic()
        self._sequencer = sequencer
        self._outlet = outlet
        self._listener = listener
        self._budget_s = budget_s
        self._note = note
        self._flat: list[str] = []
        self._unreported: Shown | None = Shown([], [], [])
        self._reporting = threading.Lock()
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
        match message.body:
            case Batch([Feedback() as shown, *_]):
                self._show(shown)
            case Failure(cause, remedy):
                self.failure = HubError(cause, remedy)
            case event if isinstance(event, Event):
                self._listener.event(event)
        self.next_seq += 1
        self._waiting_since = time.monotonic()

    def stop(self, finished: bool) -> None:
        """End the sequence, with the last word on what was shown before it."""
        with self._reporting:
            if self._unreported is not None:
                self._sequencer.note(self._unreported)
                self._sequencer.stop(finished)
                self._unreported = None

    def _show(self, feedback: Feedback) -> None:
        for verdict in feedback.verdicts:
            stamp = self._sequencer.stamp_of(verdict.sample)
            latency_s = local_clock() - stamp
            if in_time := latency_s <= self._budget_s:
                self._outlet.push(verdict, stamp)
            else:
                self._late.inc()
            self._latency.observe(latency_s)
            self._listener.verdict(verdict, latency_s, in_time)
            self._report(verdict.sample, latency_s, in_time)
        if newly := [name for name in feedback.flat_channels if name not in self._flat]:
            self._note(f"Flat or at the rail: {listing(newly)}. Check the electrodes.")
        self._flat = feedback.flat_channels

    def _report(self, sample: int, latency_s: float, shown: bool) -> None:
        with self._reporting:
            if (report := self._unreported) is not None:
                report.samples.append(sample)
                report.latencies_s.append(latency_s)
                report.shown.append(shown)
                if len(report.samples) == _SHOWN_AT_ONCE:
                    self._sequencer.note(report)
                    self._unreported = Shown([], [], [])
