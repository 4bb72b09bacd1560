"""The jobs that make challengers from a study's recordings."""

from collections.abc import Mapping, Sequence
from typing import Any

from rolandic.errors import RolandicError, TrainingError
from rolandic.events import classes_of
from rolandic.files.reading import read_recording
from rolandic.files.recording import Recording
from rolandic.models.fit import same_rate
from rolandic.names import CHALLENGER, CHAMPION, POOLED
from rolandic.stream.jobs import Pool, Retrain
from rolandic.study.recorded import RecordedRun, recorded_runs
from rolandic.training.calibration import Calibration
from rolandic.training.gathering import gather
from rolandic.training.pooling import train_pooled
from rolandic.training.provenance import provenance
from rolandic.training.publishing import publish
from rolandic.training.retraining import retrain
from rolandic.training.validation import Progress
from rolandic_services.runtime.home import Home
from rolandic_services.runtime.model_store import open_registry

# Bounds a job's time and memory; older runs say least about the participant today.
_MOST_RUNS = 12


def _with_trials(home: Home, study: str) -> dict[str, list[RecordedRun]]:
    runs = [
        run for run in recorded_runs(home.recordings(), study)[0] if run.context.block.has_trials
    ]
    return {
        s: [r for r in runs if r.context.subject == s] for s in {r.context.subject for r in runs}
    }


def _usable(runs: Sequence[RecordedRun], events: Mapping[str, str]) -> list[Recording]:
    """The latest runs with cues, at the rate of the very latest. One may still be growing."""
    found: list[Recording] = []
    for run in reversed(runs):
        try:
            recording = read_recording(run.archive.path)
        except RolandicError:
            continue
        rate_hz = (found[0] if found else recording).header.rate_hz
        if recording.cues(events) and same_rate(recording.header.rate_hz, rate_hz):
            found.append(recording)
        if len(found) == _MOST_RUNS:
            break
    return found[::-1]


def _imagery_s(recordings: Sequence[Recording]) -> float | None:
    """Feedback and calibration may differ, and every trial must hold the whole interval."""
    notes = (note for each in recordings for note in each.annotations)
    return min((note.duration_s for note in notes if note.duration_s), default=None)


def retrain_one(home: Home, task: Retrain, progress: Progress) -> dict[str, Any]:
    progress("Reading the recordings", 0, 1)
    recordings = _usable(_with_trials(home, task.study).get(task.subject, []), task.events)
    if not recordings:
        raise TrainingError(f"{task.subject} has no recorded trials.", "Run a session first.")
    registry = open_registry(home)
    champions = {name for name, aliases in registry.aliases().items() if CHAMPION in aliases}
    name = next((name for name in (task.subject, POOLED) if name in champions), None)
    in_use = registry.load(f"{name}@{CHAMPION}") if name else None
    calibration = gather(recordings, task.events, _imagery_s(recordings))
    if in_use and not in_use.pooled:
        # A challenger must separate the classes that the participant is being cued with.
        calibration = calibration.of_classes(in_use.decoder.classes)
    found = retrain(calibration, in_use, task.decoder, progress)
    later = found.paired.summary() if found.paired else None
    scores = {}
    if later:
        keys = {"trials": "later_trials", "other_accuracy": "later_accuracy"}
        keys["accuracy"] = "later_accuracy_in_use"
        scores = {new: later[old] for old, new in keys.items()}
    progress("Registering the model", 0, 1)
    trained = publish(
        registry, task.subject, found.trained, scores, CHALLENGER if name else CHAMPION
    )
    against = {"in_use": in_use.reference, **later} if in_use and later else None
    return trained.summary() | {"against": against}


def retrain_pooled(home: Home, task: Pool, progress: Progress) -> dict[str, Any]:
    people = _with_trials(home, task.study)
    pair = classes_of(task.events)[:2]
    events = {marker: label for marker, label in task.events.items() if label in pair}
    calibrations: dict[str, Calibration] = {}
    notes = []
    for done, (subject, runs) in enumerate(sorted(people.items())):
        progress("Reading the recordings", done, len(people))
        try:
            recordings = _usable(runs, events)[-2:]
            calibrations[subject] = gather(recordings, events, _imagery_s(recordings))
        except RolandicError as error:
            notes.append(f"Left out {subject}: {error.cause}")
    pooled = train_pooled(calibrations, progress)
    progress("Registering the model", 0, 1)
    each = {subject: right / trials for subject, (right, trials) in pooled.left_out.items()}
    parameters = {
        "decoder": POOLED,
        "channels": ",".join(pooled.model.channels),
        "participants": ",".join(each),
        "validation": "one participant left out at a time",
    }
    whole = next(iter(calibrations.values())).on_runs(
        [r for c in calibrations.values() for r in c.runs]
    )
    scores = pooled.scores() | {f"left_out.{subject}": value for subject, value in each.items()}
    registry = open_registry(home)
    alias = CHALLENGER if registry.has(POOLED) else CHAMPION
    model = registry.register(POOLED, pooled.model, provenance(whole, parameters, scores), alias)
    named = {"model": POOLED, "version": model.version, "channels": model.channels}
    return {**named, **pooled.scores(), "left_out": each, "notes": notes}
