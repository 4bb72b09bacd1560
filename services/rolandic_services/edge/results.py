"""A session's result files. Rows are written as they come, so a crash keeps what there was."""

import time
from array import array
from collections import Counter
from pathlib import Path

import msgspec
import numpy as np

from rolandic.errors import SettingError
from rolandic.events import Cue, label_of
from rolandic.files.recording import BREAK
from rolandic.files.tables import Table
from rolandic.models.model import Model
from rolandic.signal.flags import flag_names
from rolandic.stream.messages import Event, Feedback, Gap, Marker, Verdict
from rolandic.stream.settings import SessionSettings
from rolandic_services.edge.scoring import Scorer, TrialResult
from rolandic_services.home import write_atomically

DECISIONS, TRIALS, SUMMARY = "decisions.csv", "trials.csv", "summary.json"

_DECISION_COLUMNS = "sample decision smr gate model_version latency_ms shown"
_DECISION_COLUMNS += " threshold reason wait_s flags gamma network trusted"
_TRIAL_COLUMNS = "trial sample time_s label predicted correct output smr gate flags"
_TRIAL_COLUMNS += " late_decisions excluded model_version"
_MOST_UNKNOWN_MARKERS = 100


class Summary(msgspec.Struct, frozen=True, kw_only=True):
    format: int = 1
    samples: int
    trials: int
    correct: int
    accuracy: float | None
    latency_p50_ms: float | None
    latency_p99_ms: float | None
    decisions: int
    late_decisions: int
    gaps: int
    complete: bool
    """Whether every sample was answered."""
    rate_hz: float
    classes: tuple[str, str]
    model: str
    model_version: int
    simulated: bool
    recording: str | None
    """Where the hub's recorder keeps the session; None offline."""
    other_markers: dict[str, int]


def prepare_folder(out: Path) -> Path | None:
    """Make sure that results can be written. Earlier ones move to the folder that is returned."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        earlier = [out / name for name in (DECISIONS, TRIALS, SUMMARY) if (out / name).exists()]
        if not earlier:
            return None
        written = time.localtime(earlier[0].stat().st_mtime)
        name = time.strftime("earlier-%Y%m%d-%H%M%S", written)
        kept = out / f"{name}{'+' * len(list(out.glob(f'{name}*')))}"
        kept.mkdir()
        for path in earlier:
            path.rename(kept / path.name)
    except OSError as error:
        raise unwritable(out, error) from error
    return kept


def unwritable(out: Path, error: OSError) -> SettingError:
    return SettingError(
        f"Cannot write results to {out}: {error.strerror}.",
        "Give --out a folder that you may write to, on a disk with room.",
    )


class Results:
    def __init__(self, out: Path, model: Model, settings: SessionSettings) -> None:
        self.answered = 0
        self.trials = 0
        self.correct = 0
        self.latencies_s = array("d")
        self._out = out
        self._model = model
        self._events = settings.events
        self._scorer = Scorer(model, settings.bias.uncounted_trials)
        self._counts: Counter[str] = Counter()
        self._other_markers: Counter[str] = Counter()
        self._decisions = Table(out / DECISIONS, _DECISION_COLUMNS.split())
        self._trials = Table(out / TRIALS, _TRIAL_COLUMNS.split())

    def event(self, event: Event) -> None:
        if isinstance(event, Gap):
            self._counts["gaps"] += 1
        elif not isinstance(event, Marker) or event.text == BREAK:
            self._scorer.void(event.sample)
        elif label := label_of(event.text, self._events):
            self._scorer.cue(Cue(event.sample, label))
        elif event.text in self._other_markers or len(self._other_markers) < _MOST_UNKNOWN_MARKERS:
            self._other_markers[event.text] += 1

    def verdict(self, verdict: Verdict, latency_s: float | None, shown: bool) -> None:
        """Offline there is no latency, and nothing is shown or late."""
        late = latency_s is not None and not shown
        self.answered = verdict.sample
        self._counts["decisions"] += 1
        self._counts["late"] += late
        if latency_s is not None:
            self.latencies_s.append(latency_s)
        self._decisions.add(
            sample=verdict.sample,
            decision=verdict.decision,
            smr=verdict.smr,
            gate=verdict.gate,
            model_version=self._model.version,
            latency_ms=None if latency_s is None else round(1000 * latency_s, 3),
            shown=shown,
            threshold=verdict.threshold,
            reason=verdict.reason,
            wait_s=round(verdict.wait_s, 3),
            flags=flag_names(verdict.flags),
            gamma=verdict.gamma,
            network=verdict.network,
            trusted=verdict.trusted,
        )
        for trial in self._scorer.verdict(verdict, late):
            self._trial(trial)

    def shadow(self, feedback: Feedback) -> None:
        """These results are of one model, which has no shadows."""

    def _trial(self, trial: TrialResult) -> None:
        if not trial.excluded:
            self.trials += 1
            self.correct += trial.correct
        self._trials.add(
            trial=trial.number,
            sample=trial.cue.sample,
            time_s=round(trial.cue.sample / self._model.rate_hz, 4),
            label=trial.cue.label,
            predicted=trial.predicted,
            correct=trial.correct,
            output=trial.output,
            smr=trial.before.smr if trial.before else None,
            gate=trial.before.gate if trial.before else None,
            flags=flag_names(trial.flags),
            late_decisions=trial.late,
            excluded=trial.excluded,
            model_version=self._model.version,
        )
        self._decisions.flush()
        self._trials.flush()

    def finish(
        self, samples: int, complete: bool, simulated: bool, recording: Path | None = None
    ) -> Summary:
        if complete:
            for trial in self._scorer.finished(samples):
                self._trial(trial)
        self._decisions.close()
        self._trials.close()
        summary = Summary(
            samples=samples,
            trials=self.trials,
            correct=self.correct,
            accuracy=self.correct / self.trials if self.trials else None,
            latency_p50_ms=self.latency_ms(50),
            latency_p99_ms=self.latency_ms(99),
            decisions=self._counts["decisions"],
            late_decisions=self._counts["late"],
            gaps=self._counts["gaps"],
            complete=complete,
            rate_hz=self._model.rate_hz,
            classes=self._model.decoder.classes,
            model=self._model.name,
            model_version=self._model.version,
            simulated=simulated,
            recording=str(recording) if recording else None,
            other_markers=dict(self._other_markers),
        )
        text = msgspec.json.format(msgspec.json.encode(summary))
        write_atomically(self._out / SUMMARY, text + b"\n")
        return summary

    def latency_ms(self, percentile: float, last: int = 0) -> float | None:
        latencies_s = self.latencies_s[-last:]
        return (
            round(1000 * float(np.percentile(latencies_s, percentile)), 3) if latencies_s else None
        )
