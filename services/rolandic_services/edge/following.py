"""The trials of a lab whose own program gives the cues, as far as its markers tell of them."""

from collections.abc import Callable

from rolandic.events import Cue, label_of
from rolandic.models.model import Model
from rolandic.stream.control import RunOrder
from rolandic.stream.messages import Event, Marker, Segment, Verdict
from rolandic.study.records import TrialRecord, finite
from rolandic_services.edge.scoring import Scorer


class Follower:
    """With a model, a trial is scored as ``rolandic decode`` scores it."""

    def __init__(
        self, order: RunOrder, model: Model | None, done: int, record: Callable[[TrialRecord], None]
    ) -> None:
        block = order.context.block
        adapting = block.adapt_trials - done if block.adapt in {"initial", "both"} else 0
        self._events = order.study.events
        self._scorer = Scorer(model, adapting) if model and block.kind == "feedback" else None
        self._record = record
        self._count = done

    @property
    def in_trial(self) -> bool:
        return self._scorer is not None and self._scorer.in_trial

    def use(self, model: Model | None) -> None:
        if self._scorer and model:
            self._scorer.model = model

    def event(self, event: Event) -> None:
        if isinstance(event, Marker) and (label := label_of(event.text, self._events)):
            if self._scorer:
                self._scorer.cue(Cue(event.sample, label))
            else:
                self._count += 1
                self._record(TrialRecord(number=self._count, label=label))
        elif isinstance(event, Segment) and self._scorer:
            self._scorer.void(event.sample)

    def verdict(self, verdict: Verdict, late: bool) -> None:
        if self._scorer is None:
            return
        for trial in self._scorer.verdict(verdict, late):
            before, self._count = trial.before, self._count + 1
            record = TrialRecord(
                number=self._count,
                label=trial.cue.label,
                smr=finite(before.smr) if before else None,
                threshold=finite(before.threshold) if before else None,
                predicted=trial.predicted,
                excluded=trial.excluded,
                model=self._scorer.model.reference,
                scored=self._scorer.span(trial.cue),
            )
            self._record(record)
