"""A study as its recordings tell it, with no hub and no database."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from rolandic.errors import NotFoundError, RolandicError, listing
from rolandic.files.archive import Archive, Outline
from rolandic.study.records import Context


@dataclass(frozen=True)
class RecordedRun:
    archive: Archive
    context: Context

    @cached_property
    def outline(self) -> Outline:
        return self.archive.outline()

    @property
    def ending(self) -> str:
        stop = self.outline.stop
        return "unfinished" if stop is None else "finished" if stop.finished else "cut short"


def recorded_runs(
    paths: Iterable[Path], study: str | None = None, session: int | None = None
) -> tuple[list[RecordedRun], list[str]]:
    """A study's runs in the order of time, by default the latest's, and what was left out."""
    runs, notes, outside = [], [], 0
    for archive in map(Archive, paths):
        try:
            if archive.context is None:
                outside += 1
            else:
                runs.append(RecordedRun(archive, archive.context))
        except RolandicError as error:
            notes.append(f"Left out: {error.cause}")
    runs.sort(key=lambda run: run.archive.start.started_unix_s)
    names = list(dict.fromkeys(run.context.study for run in runs))
    if not runs or study not in {None, *names}:
        raise NotFoundError(
            f"This home has no recording of {f'the study {study!r}' if study else 'a study'}.",
            f"It has {listing(map(repr, names))}." if names else "Run a session, or check --home.",
        )
    if session is not None:
        if not (own := [run for run in runs if run.context.session == session]):
            raise NotFoundError(
                f"Session {session} has no recording.", "Let one of its blocks run."
            )
        return own, []
    study = study or runs[-1].context.study
    if others := [name for name in names if name != study]:
        notes.append(f"Left out the recordings of other studies: {listing(map(repr, others))}.")
    if outside:
        notes.append(f"Left out {outside} of the recordings, which `rolandic decode` made.")
    return [run for run in runs if run.context.study == study], notes
