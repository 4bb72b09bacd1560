"""One numbered sequence and the hub's answers to it: those in time are shown, and all are kept."""

import math
import threading
from collections import Counter, deque
from typing import NamedTuple, Protocol

from pylsl import local_clock

from rolandic.errors import HubError
from rolandic.stream import messages as m
from rolandic.stream.timing import TOTAL, decision_parts, hub_parts
from rolandic_services.edge.gauges import Gauges
from rolandic_services.edge.link import Link
from rolandic_services.edge.outlet import DecisionOutlet
from rolandic_services.edge.sequencer import Sequencer

_SHOWN_AT_ONCE = 25
_MISSING_S = 1.0


class Listener(Protocol):
    def event(self, event: m.Event) -> None: ...
    def verdict(self, verdict: m.Verdict, latency_s: float, shown: bool) -> None: ...
    def shadow(self, feedback: m.Feedback) -> None: ...


class _Sent(NamedTuple):
    seq: int
    at_s: float
    stamp_s: float | None
    """The LSL time of its newest sample, if it has samples."""


class Dialogue:
    def __init__(
        self,
        site: str,
        session: str,
        rate_hz: float,
        budget_s: float,
        link: Link,
        outlet: DecisionOutlet,
        gauges: Gauges,
        listener: Listener,
    ) -> None:
        self.sequencer = Sequencer(site, session, rate_hz, self._send)
        self.failure: HubError | None = None
        self.flat_channels: list[str] = []
        self.non_finite: Counter[str] = Counter()
        """By model, the decisions that were not shown because they were not numbers."""
        self._budget_s = budget_s
        self._link = link
        self._outlet = outlet
        self._gauges = gauges
        self._listener = listener
        self._unanswered: deque[_Sent] = deque()
        self._answered_at_s = 0.0
        self._missed_seq = -1
        self._unreported: m.Shown | None = m.Shown([], [], [])
        self._reporting = threading.Lock()

    def _send(self, message: m.Message) -> None:
        stamp_s = message.body.time_s if isinstance(message.body, m.Samples) else None
        self._unanswered.append(_Sent(message.seq, local_clock(), stamp_s))
        self._link.send(message)

    @property
    def caught_up(self) -> bool:
        return not self._unanswered

    def silent_s(self) -> float:
        """For how long the hub has owed an answer and given none. Counts those that are missing."""
        now_s, owed = local_clock(), self._unanswered.copy()
        overdue = [s for s in owed if s.seq > self._missed_seq and now_s - s.at_s > _MISSING_S]
        if overdue:
            self._missed_seq = overdue[-1].seq
            self._gauges.count(missing=sum(sent.stamp_s is not None for sent in overdue))
        return float(now_s - max(owed[0].at_s, self._answered_at_s)) if owed else 0.0

    def receive(self, message: m.Message, appended_ms: int) -> None:
        """Repeats, and answers that come out of turn, are dropped."""
        ours = message.session == self.sequencer.session and self._unanswered
        if not ours or message.seq != (sent := self._unanswered[0]).seq:
            return
        self._answered_at_s = local_clock()
        match message.body:
            case m.Batch([m.Feedback() as first, *shadows]) if sent.stamp_s is not None:
                for verdict in first.verdicts:
                    self._show(first, verdict, sent, message.hops, appended_ms)
                self.flat_channels = first.flat_channels
                for shadow in (each for each in shadows if isinstance(each, m.Feedback)):
                    self._listener.shadow(shadow)
            case m.Failure(cause, remedy):
                self.failure = HubError(cause, remedy)
            case event if isinstance(event, m.Event):
                self._listener.event(event)
        self._unanswered.popleft()

    def stop(self, finished: bool) -> None:
        """End the sequence, with the last word on what was shown before it."""
        with self._reporting:
            if self._unreported is not None:
                self.sequencer.note(self._unreported)
                self.sequencer.stop(finished)
                self._unreported = None

    def _show(
        self, by: m.Feedback, verdict: m.Verdict, sent: _Sent, hops: list[m.Hop], appended_ms: int
    ) -> None:
        # A message ends where a decision falls, so its stamp is the decision's.
        stamp_s, arrived_s = sent.stamp_s or 0.0, self._answered_at_s
        in_time, finite = arrived_s - stamp_s <= self._budget_s, math.isfinite(verdict.decision)
        if shown := in_time and finite:
            self._outlet.push(verdict, stamp_s)
        self._listener.verdict(verdict, arrived_s - stamp_s, shown)
        parts_s = decision_parts(stamp_s, sent.at_s, arrived_s, hub_parts(hops, appended_ms))
        self._gauges.time(parts_s)
        self._gauges.count(late=not in_time)
        self.non_finite[f"{by.model}:{by.version}"] += not finite
        self._report(verdict.sample, parts_s, shown)

    def _report(self, sample: int, parts_s: dict[str, float], shown: bool) -> None:
        with self._reporting:
            if (report := self._unreported) is None:
                return
            report.samples.append(sample)
            report.latencies_s.append(parts_s[TOTAL])
            report.shown.append(shown)
            for part, seconds in parts_s.items():
                report.parts_s[part] = report.parts_s.get(part, 0.0) + seconds
            if len(report.samples) == _SHOWN_AT_ONCE:
                self.sequencer.note(report)
                self._unreported = m.Shown([], [], [])
