"""A study's recordings as a BIDS dataset."""

import json
import math
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

import mne_bids

from rolandic.errors import RecordingError, SettingError
from rolandic.events import label_of
from rolandic.files.mne_raw import to_raw
from rolandic.files.recording import Recording
from rolandic.files.tables import Table
from rolandic.signal.flags import flag_names
from rolandic.stream.messages import Batch, Feedback
from rolandic.study.recorded import RecordedRun
from rolandic.training.validation import Progress, quietly

_TRIAL_COLUMNS = {
    "arm": "ungated, gated, or control with a matched wait",
    "wait_s": "How long the cue was held after the shortest baseline, in seconds",
    "reason": "Why that wait ended",
    "smr": "The SMR state just before the cue: the natural log of band power in µV²",
    "threshold": "The gate's threshold at that moment",
    "gamma": "The SMRq that the gamma regression predicted at that moment",
    "cursor": "Where the cursor ended; above zero for the model's second class",
    "predicted": "The class that the trial was decoded as",
    "excluded": "Why the trial does not count towards accuracy",
    "drawn": "1 if the onset is the time at which the participant's screen drew the cue",
    "model": "The name and version of the model in MLflow",
}
_EVENT_COLUMNS = {
    "sample": "The sample of the onset, counted from zero",
    "trial_type": "The class of a cue, or else the marker's text",
    "marker": "The marker as it was sent",
    **_TRIAL_COLUMNS,
}
_PARTICIPANT_COLUMNS = {
    "pseudonym": "The pseudonym as it was enrolled",
    "note": "The note that was given at enrolment",
    "simulated": "1 if the EEG is simulated, and no person was recorded",
}
_DECISION_COLUMNS = "sample model_version role decision smr threshold gate reason gamma flags"
_DECISION_COLUMNS += " latency_ms shown"


def export_bids(runs: Sequence[RecordedRun], root: Path, progress: Progress = quietly) -> list[str]:
    """Returns notes on the runs that were not whole. Exporting again brings ``root`` up to date."""
    _claim(root)
    notes: list[str] = []
    numbers: Counter[tuple[int, str]] = Counter()
    exported = []
    for done, run in enumerate(runs):
        progress("Exporting", done, len(runs))
        try:
            recording = run.archive.recording()
        except RecordingError as error:
            notes.append(f"Left out: {error.cause}")
            continue
        context = run.context
        numbers[key := (context.session, context.block.kind)] += 1
        path = mne_bids.BIDSPath(
            context.subject,
            f"{context.session:03}",
            key[1],
            run=numbers[key],
            datatype="eeg",
            root=root,
        )
        _write_run(run, recording, path)
        notes += recording.notes
        exported.append(run)
    if not exported:
        raise RecordingError("None of the recordings holds samples.", "Run a session first.")
    _describe_dataset(exported, root)
    progress("Exporting", len(runs), len(runs))
    return notes


def _claim(root: Path) -> None:
    root.mkdir(parents=True, exist_ok=True)
    if any(root.iterdir()) and not (root / "sourcedata" / "studies").is_dir():
        raise SettingError(
            f"{root} holds other files.",
            "Give --out an empty folder, or that of an earlier export.",
        )
    (root / "sourcedata" / "studies").mkdir(parents=True, exist_ok=True)


def _write_json(path: Path, content: dict[str, Any]) -> None:
    path.write_text(json.dumps(content, indent=2, ensure_ascii=False) + "\n", encoding="utf-8")


def _described(columns: dict[str, str]) -> dict[str, Any]:
    return {name: {"Description": text} for name, text in columns.items()}


def _write_run(run: RecordedRun, recording: Recording, path: Any) -> None:
    context = run.context
    raw = to_raw(replace(recording, annotations=[]))
    raw.set_meas_date(datetime.fromtimestamp(run.archive.start.started_unix_s, UTC))
    with warnings.catch_warnings():
        # They tell of the conversion to BrainVision, and of the events that are written below.
        warnings.simplefilter("ignore")
        written = mne_bids.write_raw_bids(
            raw, path, format="BrainVision", allow_preload=True, overwrite=True, verbose="error"
        )
    sidecar = written.copy().update(extension=".json").fpath
    about = {
        "TaskDescription": f"Block {context.block_number} ({context.block.name}), attempt "
        f"{context.attempt}, of version {context.study_version} of the study: {run.ending}.",
        "InstitutionName": run.archive.site,
        "RolandicRecording": run.archive.path.name,
    }
    _write_json(sidecar, json.loads(sidecar.read_text(encoding="utf-8-sig")) | about)
    stem = sidecar.name.removesuffix("_eeg.json")
    _write_events(run, recording, sidecar.with_name(f"{stem}_events.tsv"))
    _write_json(sidecar.with_name(f"{stem}_events.json"), _described(_EVENT_COLUMNS))
    if context.block.needs_model:
        (folder := path.root / "sourcedata" / "decisions").mkdir(exist_ok=True)
        _write_decisions(run, folder / f"{stem}_decisions.tsv")
    study = path.root / "sourcedata" / "studies" / f"version-{context.study_version}.yaml"
    study.write_text(context.study_text, encoding="utf-8")


def _write_events(run: RecordedRun, recording: Recording, path: Path) -> None:
    """BrainVision's own marker file cannot hold every text, so the markers are here alone."""
    trials = run.outline.trials[::-1]
    table = Table(path, ["onset", "duration", *_EVENT_COLUMNS])
    for note in recording.annotations:
        label = label_of(note.text, run.archive.start.settings.events)
        trial = trials.pop() if trials and trials[-1].label == label else None
        table.add(
            onset=note.sample / recording.header.rate_hz,
            duration=note.duration_s,
            sample=note.sample,
            trial_type=label or note.text,
            marker=note.text,
            **{name: getattr(trial, name, None) for name in _TRIAL_COLUMNS},
        )
    table.close()


def _write_decisions(run: RecordedRun, path: Path) -> None:
    table, outline = Table(path, _DECISION_COLUMNS.split()), run.outline
    for message in run.archive.feedback():
        items = message.body.items if isinstance(message.body, Batch) else []
        for place, item in enumerate(items):
            for verdict in item.verdicts if isinstance(item, Feedback) else ():
                latency_s = outline.latencies_s.get(verdict.sample, math.nan)
                arrived = verdict.sample in outline.latencies_s
                table.add(
                    sample=verdict.sample,
                    model_version=getattr(item, "version", None),
                    role="shadow" if place else "shown",
                    decision=verdict.decision,
                    smr=verdict.smr,
                    threshold=verdict.threshold,
                    gate=verdict.gate,
                    reason=verdict.reason,
                    gamma=verdict.gamma,
                    flags=flag_names(verdict.flags),
                    latency_ms=round(1000 * latency_s, 3),
                    shown=not place and arrived and verdict.sample not in outline.late,
                )
    table.close()


def _describe_dataset(runs: Sequence[RecordedRun], root: Path) -> None:
    table = Table(root / "participants.tsv", ["participant_id", *_PARTICIPANT_COLUMNS])
    simulated = {run.context.subject for run in runs if run.archive.start.simulated}
    for subject, context in sorted({run.context.subject: run.context for run in runs}.items()):
        table.add(
            participant_id=f"sub-{subject}",
            pseudonym=context.participant,
            note=context.note,
            simulated=subject in simulated,
        )
    table.close()
    _write_json(root / "participants.json", _described(_PARTICIPANT_COLUMNS))
    path = root / "dataset_description.json"
    own = {
        "Name": runs[-1].context.study,
        "GeneratedBy": [{"Name": "Rolandic", "Version": metadata.version("rolandic")}],
    }
    _write_json(path, json.loads(path.read_text(encoding="utf-8-sig")) | own)
    (root / "README").write_text(
        "A motor-imagery study, recorded with Rolandic and written with MNE-BIDS.\n\n"
        "Each run is one attempt at one block; its sidecar says whether it was cut short.\n"
        "sourcedata/studies has every version of the study file that was run, and\n"
        "sourcedata/decisions every online decision.\n"
        + ("\nParticipants marked so in participants.tsv are SIMULATED.\n" if simulated else ""),
        encoding="utf-8",
    )
