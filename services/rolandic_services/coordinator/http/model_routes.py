"""The API's routes for retraining and roll-out."""

import contextlib
from concurrent import futures
from typing import Annotated

from fastapi import APIRouter, Query
from sqlalchemy import select

from rolandic.errors import HubError, NotFoundError, RolandicError, StudyError
from rolandic.names import CHALLENGER, CHAMPION, POOLED, PREVIOUS
from rolandic.stream.jobs import Pool
from rolandic_services.coordinator import showing, views
from rolandic_services.coordinator.core import Coordinator
from rolandic_services.coordinator.http.access import Asker, Caller
from rolandic_services.coordinator.http.sight import Sight
from rolandic_services.coordinator.rollout import OPERATOR
from rolandic_services.coordinator.tables import AuditRow, ParticipantRow, SessionRow

_MLFLOW_S = 25.0


def _chosen(core: Coordinator, scope: views.Scope) -> list[ParticipantRow]:
    if [scope.all, scope.site is not None, scope.participant is not None].count(True) != 1:
        raise StudyError(
            "It is not clear whom this is for.", "Give all, one site or one participant."
        )
    if scope.site is not None:
        latest = (
            select(SessionRow).where(SessionRow.site == scope.site).order_by(SessionRow.id.desc())
        )
        if (session := core.db.scalars(latest.limit(1)).first()) is None:
            raise NotFoundError(f"The site {scope.site!r} has had no session.", "Check its name.")
        return [session.participant]
    return (
        core.participants() if scope.participant is None else [core.participant(scope.participant)]
    )


def _ready(core: Coordinator, scope: views.Scope) -> None:
    """Read MLflow and load the models in question, without holding up any session meanwhile."""
    rollout = core.rollout
    try:
        rollout.shelf.refresh().result(_MLFLOW_S)
    except TimeoutError:
        raise HubError("MLflow is slow to answer.", "Try again.") from None
    with core.changing():
        people = _chosen(core, scope)
        wanted = {
            r for p in people for r in (rollout.challenger(p), rollout.rollback_target(p)) if r
        }
        wanted |= {r for a in (CHALLENGER, PREVIOUS) if (r := rollout.shelf.reference(POOLED, a))}
    futures.wait([rollout.shelf.model(reference) for reference in wanted], _MLFLOW_S)


def _change(core: Coordinator, actor: str, action: str, scope: views.Scope) -> list[views.Outcome]:
    rollout, outcomes = core.rollout, []
    if action in {"promote", "rollback"} and core.locked:
        raise StudyError(
            "The study has locked its models.", "Change `rollout: switch` in its file."
        )
    people = _chosen(core, scope)
    for person in people:
        if scope.all and rollout.name_for(person) is None:
            continue
        arguments = () if action == "unshadow" else (core.signal_of(person),)
        try:
            changed, text = True, getattr(rollout, action)(actor, person, *arguments)
        except RolandicError as error:
            changed, text = False, str(error)
        outcomes.append(views.Outcome(participant=person.pseudonym, changed=changed, text=text))
    if scope.all and action in {"promote", "rollback"}:
        with contextlib.suppress(RolandicError):
            text = getattr(rollout, f"{action}_pooled")(actor)
            outcomes.append(views.Outcome(participant=POOLED, changed=True, text=text))
            for person in (person for person in people if rollout.name_for(person) == POOLED):
                if person.pinned == rollout.alias(person, CHAMPION):
                    person.pinned = None
    return outcomes


def _standing(core: Coordinator, caller: Caller, person: ParticipantRow) -> views.Standing:
    rollout, course = core.rollout, core.course_with(person)
    course = course if course and caller.sees(course.row.site) else None
    champion, challenger = rollout.champion(person), rollout.challenger(person)
    other = person.former or challenger
    paired = rollout.paired(person, champion, other)
    return views.Standing(
        participant=person.pseudonym,
        site=course.row.site if course else None,
        shown=course.run.model if course and course.run else None,
        champion=champion,
        challenger=challenger,
        previous=rollout.rollback_target(person),
        shadowing=person.shadowing,
        on_probation=person.former is not None,
        comparison={"other": other, **paired.summary()} if paired.trials else None,
    )


def model_routes(core: Coordinator) -> APIRouter:
    api = APIRouter(prefix="/api", responses={"4XX": {"model": views.Problem}})

    @api.post("/retrain", status_code=202)
    def retrain(asked: views.RetrainRequest) -> list[views.JobView]:
        """Queue the training of challengers from the recordings, or of the pooled model."""
        with core.changing():
            study = core.require_study()
            if asked.pooled:
                rows = [core.jobs.post(Pool(study=study.name, events=study.events), urgent=False)]
            else:
                rows = [core.jobs.retrain(study, person.subject) for person in _chosen(core, asked)]
            return [showing.job_view(row) for row in rows]

    @api.get("/rollout")
    def standings(caller: Asker) -> list[views.Standing]:
        """Each participant's models, and how the one in shadow compares on paired trials."""
        with contextlib.suppress(HubError, TimeoutError):
            core.rollout.shelf.refresh().result(_MLFLOW_S)
        with core.changing():
            return [_standing(core, caller, person) for person in Sight(core, caller).participants]

    @api.post("/rollout/{action}")
    def roll_out(
        caller: Asker, action: views.RolloutAction, scope: views.Scope
    ) -> list[views.Outcome]:
        """Run challengers in shadow, end that, promote them, or roll back."""
        _ready(core, scope)
        actor = f"{caller.name} ({caller.role})" if caller.name else OPERATOR
        with core.changing():
            outcomes = _change(core, actor, action, scope)
        futures.wait([core.rollout.shelf.refresh()], _MLFLOW_S)
        return outcomes

    @api.get("/audit")
    def audit(
        caller: Asker, most: Annotated[int, Query(ge=1, le=100_000)] = 200
    ) -> list[views.AuditView]:
        """Every change of a model, newest first."""
        with core.changing():
            own = select(AuditRow).where(Sight(core, caller).audit)
            rows = core.db.scalars(own.order_by(AuditRow.id.desc()).limit(most))
            return [views.AuditView.model_validate(row, from_attributes=True) for row in rows]

    return api
