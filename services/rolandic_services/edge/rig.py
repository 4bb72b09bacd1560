"""The real clock, screen and decisions that a block is conducted with."""

import threading
from collections import deque
from collections.abc import Callable

from pylsl import local_clock

from rolandic.models.model import Model
from rolandic.stream.control import RunOrder
from rolandic.stream.messages import Verdict
from rolandic.stream.timing import DRAWING
from rolandic.study.conducting import Scene
from rolandic.study.records import TrialRecord
from rolandic_services.edge.lab import Lab
from rolandic_services.edge.lineup import Lineup

_LOOK_S = 0.1
# Markers that the edge sends as a scene begins.
_MARKERS = {"cross": "cross", "result": "imagery-end", "blank": "imagery-end", "break": "break"}
_MARKERS |= {"rest": "rest"}


class StoppedError(Exception):
    """The run has been told to end."""


class LiveRig:
    def __init__(self, lab: Lab, order: RunOrder, record: Callable[[TrialRecord], None]) -> None:
        self.order = order
        self.lineup = Lineup(order.models, lab.tap)
        self.paused = False
        self.record = record
        self._lab = lab
        self._shown: deque[Verdict] = deque(maxlen=250)
        self._news = threading.Event()
        self._stopping = False

    @property
    def model(self) -> Model | None:
        return self.lineup.shown

    @property
    def restarts(self) -> int:
        return self._lab.tap.restarts

    def follow(self, order: RunOrder) -> None:
        self.order = order
        self._news.set()

    def deliver(self, verdict: Verdict) -> None:
        self._shown.append(verdict)
        self._news.set()

    def stop(self) -> None:
        self._stopping = True
        self._news.set()

    def now(self) -> float:
        return float(local_clock())

    def wait(self, until: float) -> list[Verdict]:
        self._news.wait(max(0.0, min(_LOOK_S, until - self.now())))
        self._news.clear()
        if self._stopping:
            raise StoppedError
        self.lineup.want(self.order.models, self.now())
        return [self._shown.popleft() for _ in range(len(self._shown))]

    def show(self, scene: Scene) -> None:
        self._lab.screen.show(scene)
        if scene.name in _MARKERS:
            self._lab.mark(_MARKERS[scene.name])

    def cue(self, scene: Scene, imagery_s: float) -> tuple[float, bool]:
        asked_at = self.now()
        drawn_at = self._lab.screen.show_timed(scene)
        if drawn_at:
            self._lab.gauges.time({DRAWING: drawn_at - asked_at})
        self._lab.mark(self.order.study.marker_of(scene.label), drawn_at or asked_at)
        return drawn_at or asked_at, drawn_at is not None

    def pause_asked(self) -> bool:
        """No trial is begun without a signal."""
        return self.order.mode != "go" or self._lab.tap.silent

    def between_trials(self) -> None:
        if self.pause_asked():
            self.paused = True
            self.show(Scene("paused"))
            self._lab.mark("pause")
            while self.pause_asked():
                self.wait(self.now() + _LOOK_S)
            self._lab.mark("resume")
            self.paused = False
        # A model that was promoted a moment ago is given the seconds that it needs to warm up.
        while (warm_at := self.lineup.switch_due_at()) is not None and self.now() < warm_at:
            self.wait(warm_at)
        if warm_at is not None:
            self.lineup.switch()
