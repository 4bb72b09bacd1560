"""Which model each participant should have, and every change to that.

A participant's own model is its ``champion`` alias in MLflow. One who has none gets the pooled
model: its champion, or a version that was promoted for that participant alone.
"""

import time
from dataclasses import asdict
from functools import lru_cache

from sqlalchemy import delete
from sqlalchemy.orm import Session

from rolandic.errors import HubError, ModelError, RolandicError, StudyError
from rolandic.models.fit import columns_for
from rolandic.models.model import Model
from rolandic.models.vetting import for_rate
from rolandic.names import CHALLENGER, CHAMPION, POOLED, PREVIOUS
from rolandic.signal.channels import Header
from rolandic.stream.control import SignalStatus
from rolandic.study.pairing import PROBATION_TRIALS, Paired
from rolandic.study.records import TrialRecord
from rolandic_services.coordinator.shelf import ModelShelf
from rolandic_services.coordinator.tables import AuditRow, PairingRow, ParticipantRow

OPERATOR, MLFLOW, ITSELF = "operator", "MLflow", "automatic"


class Rollout:
    def __init__(self, db: Session, shelf: ModelShelf) -> None:
        self.shelf = shelf
        self._db = db
        self._champions: dict[str, str | None] | None = None
        self._at_rate: dict[tuple[str, float], Model] = {}

    def name_for(self, person: ParticipantRow) -> str | None:
        known = (name for name in (person.subject, POOLED) if self.shelf.reference(name, CHAMPION))
        return next(known, None)

    def alias(self, person: ParticipantRow, alias: str) -> str | None:
        name = self.name_for(person)
        return self.shelf.reference(name, alias) if name else None

    def champion(self, person: ParticipantRow) -> str | None:
        """An alias that was moved in MLflow counts only once its model has been vetted."""
        name = self.name_for(person)
        if name == POOLED and person.pinned:
            return person.pinned
        return (self._champions or {}).get(name or "") or self.alias(person, CHAMPION)

    def challenger(self, person: ParticipantRow) -> str | None:
        """Someone on the pooled model may have a first model of their own on offer."""
        found = self.shelf.reference(person.subject, CHALLENGER) or self.alias(person, CHALLENGER)
        return None if found == self.champion(person) else found

    def fitted(self, reference: str, signal: SignalStatus | None) -> Model | None:
        """The model as it would run on that signal; None while it loads. Raises if it cannot."""
        if not (loading := self.shelf.model(reference)).done():
            return None
        model = loading.result()
        if signal is None:
            return model
        if model.pooled:
            key = reference, signal.rate_hz
            model = self._at_rate[key] = self._at_rate.get(key) or for_rate(model, signal.rate_hz)
        _require_fit(model.rate_hz, tuple(model.channels), signal.rate_hz, tuple(signal.labels))
        return model

    def note(
        self, actor: str, action: str, person: ParticipantRow | None, **rest: str | None
    ) -> None:
        pseudonym = person.pseudonym if person else None
        self._db.add(
            AuditRow(unix_s=time.time(), actor=actor, action=action, participant=pseudonym, **rest)
        )

    def install(self, person: ParticipantRow, reference: str) -> None:
        """The model of a calibration that has just been run."""
        former = self.champion(person)
        self._crown(person.subject, reference)
        person.pinned = person.former = None
        self.note(
            ITSELF, "calibrated", person, old=None if former == reference else former, new=reference
        )

    def shadow(self, actor: str, person: ParticipantRow, signal: SignalStatus | None) -> str:
        challenger = self._vetted(actor, person, self.challenger(person), signal, CHALLENGER)
        person.shadowing = True
        self.note(actor, "shadow", person, old=self.champion(person), new=challenger)
        return f"{challenger} runs in shadow beside {self.champion(person)}."

    def unshadow(self, actor: str, person: ParticipantRow, reason: str | None = None) -> str:
        if not person.shadowing:
            raise StudyError("No challenger runs in shadow.", "There is nothing to end.")
        person.shadowing = False
        self.note(actor, "unshadow", person, old=self.challenger(person), reason=reason)
        return "The challenger no longer runs in shadow."

    def promote(self, actor: str, person: ParticipantRow, signal: SignalStatus | None) -> str:
        """The pooled model is promoted for this participant alone; see ``promote_pooled``."""
        old = self.champion(person)
        new = self._vetted(actor, person, self.challenger(person), signal, CHALLENGER)
        if _name_of(new) == POOLED:
            person.pinned = new
        else:
            person.pinned = None
            self._crown(person.subject, new)
            self.shelf.set_alias(person.subject, CHALLENGER, None)
        self._put_on_probation(person, old, new)
        self.note(actor, "promote", person, old=old, new=new)
        return f"{new} takes over from {old}."

    def promote_pooled(self, actor: str) -> str:
        """Make it the champion for those who enrol later too."""
        old = self.shelf.reference(POOLED, CHAMPION)
        new = self._vetted(actor, None, self.shelf.reference(POOLED, CHALLENGER), None, CHALLENGER)
        self._crown(POOLED, new)
        self.shelf.set_alias(POOLED, CHALLENGER, None)
        self.note(actor, "promote", None, old=old, new=new)
        return f"{new} takes over from {old}."

    def rollback_target(self, person: ParticipantRow) -> str | None:
        unpinned = self.alias(person, CHAMPION) if person.pinned else None
        candidates = [person.former, unpinned, self.alias(person, PREVIOUS)]
        return next(
            (each for each in candidates if each not in {None, self.champion(person)}), None
        )

    def rollback(
        self,
        actor: str,
        person: ParticipantRow,
        signal: SignalStatus | None,
        reason: str | None = None,
        site: str | None = None,
    ) -> str:
        """With a ``reason``, it is the coordinator's own doing, and to a model that is running."""
        old, new = self.champion(person), self.rollback_target(person)
        if reason is None or new is None:
            new = self._vetted(actor, person, new, signal, "earlier model")
        if _name_of(old) == person.subject:
            self._uncrown(person.subject, new if _name_of(new) == person.subject else None)
        if _name_of(new) == POOLED:
            person.pinned = None if new == self.shelf.reference(POOLED, CHAMPION) else new
        person.former, person.shadowing = None, False
        self.note(actor, "rollback", person, site=site, old=old, new=new, reason=reason)
        return f"{new} takes over again from {old}."

    def rollback_pooled(self, actor: str) -> str:
        old = self.shelf.reference(POOLED, CHAMPION)
        new = self._vetted(
            actor, None, self.shelf.reference(POOLED, PREVIOUS), None, "earlier model"
        )
        self._uncrown(POOLED, new)
        self.note(actor, "rollback", None, old=old, new=new)
        return f"{new} takes over again from {old}."

    def follow_aliases(self, people: list[ParticipantRow], locked: bool) -> None:
        """Accept each champion that was moved in MLflow itself, or move it back."""
        for name, old, new in self.moved():
            try:
                if locked:
                    raise ModelError("The study has locked its models.", "")
                if self.fitted(new, None) is None:
                    continue
            except HubError:
                continue
            except RolandicError as error:
                self.shelf.set_alias(name, CHAMPION, old)
                self.note(MLFLOW, "refused", None, old=old, new=new, reason=error.cause)
                continue
            self._crown(name, new)
            self.note(MLFLOW, "promote", None, old=old, new=new)
            for person in (person for person in people if self.name_for(person) == name):
                person.pinned = None
                self._put_on_probation(person, old, new)

    def moved(self) -> list[tuple[str, str, str]]:
        """Each model whose champion is no longer the accepted one: its name, the old, the new."""
        if self.shelf.aliases is None:
            return []
        now = {name: self.shelf.reference(name, CHAMPION) for name in self.shelf.aliases}
        accepted = self._champions = now | {n: r for n, r in (self._champions or {}).items() if r}
        return [
            (n, old, new) for n, new in now.items() if new and (old := accepted[n]) and old != new
        ]

    def forget(self, name: str) -> None:
        self.shelf.forget(name)
        (self._champions or {}).pop(name, None)
        self.note(OPERATOR, "forgot", None, reason="A participant has withdrawn.")

    def tally(self, person: ParticipantRow, trial: TrialRecord) -> None:
        for other, predicted in trial.shadows.items() if trial.counts and trial.model else ():
            paired = self.paired(person, trial.model, other).plus(
                trial.correct, predicted == trial.label
            )
            self._db.merge(
                PairingRow(
                    participant_id=person.id, shown=trial.model, other=other, **asdict(paired)
                )
            )
            if other == person.former and paired.trials >= PROBATION_TRIALS:
                person.former = None
                self.note(ITSELF, "kept", person, old=other, new=trial.model)

    def paired(self, person: ParticipantRow, shown: str | None, other: str | None) -> Paired:
        row = self._db.get(PairingRow, (person.id, shown, other)) if shown and other else None
        return Paired(row.both, row.only_first, row.only_second, row.neither) if row else Paired()

    def _vetted(
        self,
        actor: str,
        person: ParticipantRow | None,
        reference: str | None,
        signal: SignalStatus | None,
        what: str,
    ) -> str:
        if reference is None:
            remedy = (
                "`rolandic retrain` makes one." if what == CHALLENGER else "Nothing was promoted."
            )
            raise StudyError(f"There is no {what}.", remedy)
        try:
            if self.fitted(reference, signal) is None:
                raise HubError(f"{reference} is still being loaded.", "Try again.")
        except HubError:
            raise
        except RolandicError as error:
            self.note(actor, "refused", person, new=reference, reason=error.cause)
            raise
        return reference

    def _crown(self, name: str, reference: str) -> None:
        old = (self._champions or {}).get(name) or self.shelf.reference(name, CHAMPION)
        if old not in {None, reference}:
            self.shelf.set_alias(name, PREVIOUS, old)
        self._set_champion(name, reference)

    def _uncrown(self, name: str, reference: str | None) -> None:
        """The one that is taken off is on offer again, unless a newer one is."""
        if self.shelf.reference(name, CHALLENGER) is None:
            self.shelf.set_alias(name, CHALLENGER, self.shelf.reference(name, CHAMPION))
        self.shelf.set_alias(name, PREVIOUS, None)
        self._set_champion(name, reference)

    def _set_champion(self, name: str, reference: str | None) -> None:
        self.shelf.set_alias(name, CHAMPION, reference)
        self._champions = (self._champions or {}) | {name: reference}

    def _put_on_probation(self, person: ParticipantRow, old: str | None, new: str) -> None:
        """The old one runs on in shadow: warm for a rollback, and as the measure of the new."""
        person.former, person.shadowing = old, False
        own = (
            PairingRow.participant_id == person.id,
            PairingRow.shown == new,
            PairingRow.other == old,
        )
        self._db.execute(delete(PairingRow).where(*own))


@lru_cache(maxsize=256)
def _require_fit(
    rate_hz: float, channels: tuple[str, ...], site_rate_hz: float, labels: tuple[str, ...]
) -> None:
    """It is asked ten times a second for every site."""
    blank = [""] * len(labels)
    header = Header("The site's EEG", site_rate_hz, list(labels), blank, blank)
    columns_for(header, rate_hz, list(channels))


def _name_of(reference: str | None) -> str:
    return (reference or "").rpartition(":")[0]
