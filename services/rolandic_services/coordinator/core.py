"""The coordinator's state, and the loop that keeps every session going.

One lock guards it all. The loop and each request take it in turn, through ``changing``.
"""

import contextlib
import re
import threading
import time
import unicodedata
from collections.abc import Callable, Iterator
from typing import Any

import msgspec
from sqlalchemy import Engine, func, select
from sqlalchemy.orm import Session

from rolandic.errors import NotFoundError, RolandicError, StudyError, listing
from rolandic.names import POOLED, is_session_of
from rolandic.stream.control import Command, Pong, Reply, SignalStatus, Status
from rolandic.stream.jobs import Job, JobProgress
from rolandic.study.plan import Study
from rolandic.study.reading import parse_study
from rolandic_services.coordinator.course import Course
from rolandic_services.coordinator.database import database_url, open_database
from rolandic_services.coordinator.forgetting import Belongings, wipe_free_pages
from rolandic_services.coordinator.jobs import JobBoard
from rolandic_services.coordinator.rollout import Rollout
from rolandic_services.coordinator.shelf import ModelShelf
from rolandic_services.coordinator.sites import SiteLink
from rolandic_services.coordinator.starts import advance_start
from rolandic_services.coordinator.tables import (
    ParticipantRow,
    RunRow,
    SessionRow,
    StartRow,
    StudyRow,
    TrialRow,
)
from rolandic_services.runtime import metrics
from rolandic_services.runtime.home import Home
from rolandic_services.runtime.model_store import open_registry


class Coordinator:
    def __init__(
        self,
        engine: Engine,
        shelf: ModelShelf,
        command: Callable[[str, Command], None],
        submit: Callable[[Job], None],
    ) -> None:
        self.db = Session(engine, expire_on_commit=False)
        self._engine = engine
        self.links: dict[str, SiteLink] = {}
        self._lock = threading.RLock()
        self._shelf = shelf
        self._command = command
        self._submit = submit
        self._studies: dict[int, tuple[Study, str]] = {}
        self._load()

    def _load(self) -> None:
        db = self.db
        self.version: int | None = db.scalar(select(func.max(StudyRow.version)))
        self.jobs = JobBoard(db, self._submit)
        self.rollout = Rollout(db, self._shelf)
        active = db.scalars(select(SessionRow).where(SessionRow.ended_unix_s.is_(None)))
        self.courses = {row.site: self.course_of(row) for row in active.all()}
        """The sessions under way, by site."""
        self.start = db.scalars(select(StartRow).order_by(StartRow.id.desc()).limit(1)).first()
        """The latest joint start."""
        self._stale = False

    @contextlib.contextmanager
    def changing(self) -> Iterator[None]:
        """What is changed inside is stored at the end. If that fails, it is all read again."""
        with self._lock:
            try:
                if self._stale:
                    self.db.rollback()
                    self._load()
                yield
                self.db.commit()
            except RolandicError:
                raise
            except Exception:
                self._stale = True
                raise

    def study_at(self, version: int) -> tuple[Study, str]:
        if version not in self._studies:
            text = self.db.get_one(StudyRow, version).text
            self._studies[version] = parse_study(text), text
        return self._studies[version]

    @property
    def study(self) -> Study | None:
        return None if self.version is None else self.study_at(self.version)[0]

    def require_study(self) -> Study:
        if (study := self.study) is None:
            raise NotFoundError("There is no study yet.", "Load one with `rolandic study FILE`.")
        return study

    @property
    def locked(self) -> bool:
        return self.study is not None and self.study.rollout.switch == "locked"

    def course_with(self, person: ParticipantRow) -> Course | None:
        return next((c for c in self.courses.values() if c.row.participant is person), None)

    def signal_of(self, person: ParticipantRow) -> SignalStatus | None:
        """Of the site where the participant is now."""
        status = self.link(course.row.site).status if (course := self.course_with(person)) else None
        return status.signal if status else None

    def link(self, site: str) -> SiteLink:
        if site not in self.links:
            self.links[site] = SiteLink(site, self._command)
        return self.links[site]

    def course_of(self, row: SessionRow) -> Course:
        return Course(row, *self.study_at(row.study_version), self.jobs, self.rollout)

    def hear(self, heard: Reply | JobProgress, at_s: float) -> None:
        if isinstance(heard, JobProgress):
            self.jobs.hear(heard)
        elif isinstance(heard, Pong):
            self.link(heard.site).hear_pong(heard, at_s)
        else:
            self.link(heard.site).hear(heard, at_s)
            self._store_trials(heard)

    def _store_trials(self, status: Status) -> None:
        reported = status.run
        own = reported and reported.trials and is_session_of(reported.id, status.site)
        if reported and own and (run := self.db.get(RunRow, reported.id)):
            for trial in (trial for trial in reported.trials if trial.number > run.trial_count):
                record = msgspec.to_builtins(trial)
                self.db.add(TrialRow(run_id=run.id, number=trial.number, record=record))
                run.trial_count = trial.number
                run.counted += trial.counts
                run.correct += trial.counts and trial.correct
                self.rollout.tally(self.db.get_one(SessionRow, run.session_id).participant, trial)
                if trial.arm == "gated":
                    metrics.GATE_WAIT.labels(status.site).observe(trial.wait_s)
            self.link(status.site).stored = run.id, run.trial_count

    def tick(self) -> None:
        if self.version is not None:
            self._shelf.wake()
        if self.rollout.moved():
            self.rollout.follow_aliases(self.participants(), self.locked)
        for site in self.courses:
            self.link(site)
        for name, link in self.links.items():
            course = self.courses.get(name)
            study = course.study if course else self.study
            if study and name in study.sites:
                link.ping(study.sites[name])
            if course:
                course.tick(link)
            else:
                link.want(None)
        if self.start and self.start.state != "done":
            links = {site: self.link(site) for site in self.start.sites}
            advance_start(self.start, self.courses, links)
        self.courses = {site: course for site, course in self.courses.items() if not course.ended}
        self.jobs.tick()

    def adopt(self, text: str, name: str) -> int:
        """Make ``text`` the study. Sessions under way keep the version that they began with."""
        parse_study(text, name)
        if self.version is None or self.study_at(self.version)[1] != text:
            self.db.add(row := StudyRow(text=text, created_unix_s=time.time()))
            self.db.flush()
            self.version = row.version
        return self.version

    def participants(self) -> list[ParticipantRow]:
        return list(self.db.scalars(select(ParticipantRow).order_by(ParticipantRow.id)))

    def participant(self, pseudonym: str) -> ParticipantRow:
        if found := self.db.scalar(select(ParticipantRow).filter_by(pseudonym=pseudonym)):
            return found
        raise NotFoundError(f"{pseudonym!r} is not enrolled.", "Enrol the participant first.")

    def enrol(self, pseudonym: str, note: str) -> ParticipantRow:
        known = self.participants()
        if any(row.pseudonym.casefold() == pseudonym.casefold() for row in known):
            raise StudyError(f"{pseudonym!r} is already enrolled.", "Choose another pseudonym.")
        # Paths, BIDS and model names get letters and digits only, unique whatever the case.
        stem = re.sub(r"[^A-Za-z0-9]", "", unicodedata.normalize("NFKD", pseudonym))[:32] or "P"
        taken = {POOLED, *(row.subject.casefold() for row in known)}
        labels = (stem if n == 1 else f"{stem}n{n}" for n in range(1, len(known) + 3))
        subject = next(label for label in labels if label.casefold() not in taken)
        self.db.add(row := ParticipantRow(pseudonym=pseudonym, subject=subject, note=note))
        self.db.flush()
        return row

    def forget(self, home: Home, pseudonym: str, confirm: bool) -> dict[str, Any]:
        """Unless confirmed, it only tells what would go. Call it without the lock: it is slow."""
        with self.changing():
            own = Belongings.find(self.db, home, self.participant(pseudonym))
        registry = open_registry(home)
        models = own.models(registry)
        if confirm:
            registry.erase(models[0])
            with self.changing():
                person = self.participant(pseudonym)
                own = Belongings.find(self.db, home, person)
                own.remove_files(home)
                own.remove_rows(self.db, person)
                self.rollout.forget(own.subject)
            with self.changing():
                wipe_free_pages(self._engine)
        return own.summary(models, removed=confirm)

    def begin(self, pseudonym: str, site: str, together: bool, from_block: int) -> Course:
        study = self.require_study()
        if site not in study.sites:
            raise NotFoundError(f"The study has no site {site!r}.", f"Use {listing(study.sites)}.")
        if not 1 <= from_block <= len(study.blocks):
            raise StudyError(f"There is no block {from_block}.", f"Use 1 to {len(study.blocks)}.")
        self._require_free(site, person := self.participant(pseudonym))
        row = SessionRow(
            participant=person,
            study_version=self.version,
            site=site,
            phase="checking",
            step=from_block - 1,
            paused=False,
            held=together,
            created_unix_s=time.time(),
            runs=[],
        )
        self.db.add(row)
        self.db.flush()
        self.courses[site] = self.course_of(row)
        return self.courses[site]

    def _require_free(self, site: str, participant: ParticipantRow) -> None:
        for course in self.courses.values():
            row = course.row
            if not course.ended and (row.site == site or row.participant is participant):
                raise StudyError(
                    f"{row.participant.pseudonym!r} is in session {row.id} at {row.site}.",
                    "Let that end, or abort it.",
                )

    def session(self, id: int, sees: Callable[[str], bool] = lambda _: True) -> Course:
        """One at a site that the asker does not see is one that does not exist."""
        if (row := self.db.get(SessionRow, id)) is None or not sees(row.site):
            raise NotFoundError(f"There is no session {id}.", "See the list of sessions.")
        running = (course for course in self.courses.values() if course.row.id == id)
        return next(running, None) or self.course_of(row)

    def act(self, id: int, action: str, block_number: int | None = None) -> Course:
        course = self.session(id)
        if action == "repeat":
            if course.ended:
                self._require_free(course.row.site, course.row.participant)
            course.repeat(block_number)
            self.courses[course.row.site] = course
        elif course.ended:
            raise StudyError(f"Session {id} has ended.", "Repeat a block, or begin a new session.")
        else:
            getattr(course, action)()
        return course

    def start_together(self, patience_s: float) -> StartRow:
        """For all sessions that are held."""
        held = {s: c for s, c in self.courses.items() if c.row.held and not c.ended}
        if self.start and self.start.state != "done":
            raise StudyError("A joint start is already under way.", "Wait for it.")
        if not held:
            raise StudyError("No session waits for a joint start.", "Begin some with `together`.")
        sites = {site: {"session": c.row.id, "not_ready": None} for site, c in held.items()}
        self.start = StartRow(
            state="waiting", deadline_unix_s=time.time() + patience_s, sites=sites
        )
        self.db.add(self.start)
        self.db.flush()
        return self.start


@contextlib.contextmanager
def at_rest(home: Home) -> Iterator[Coordinator]:
    """The state of a home in which no coordinator runs. It reaches no edge and no trainer."""
    engine, shelf = open_database(database_url(home)), ModelShelf(lambda: open_registry(home))
    core = Coordinator(engine, shelf, lambda *_: None, lambda _: None)
    try:
        yield core
    finally:
        core.db.close()
        shelf.close()
        engine.dispose()
