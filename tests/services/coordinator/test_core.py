"""The coordinator's decisions, on SQLite and a real PostgreSQL, with the edge's part scripted."""

import contextlib
import os
import shutil
import socket
import subprocess
import tempfile
import time
import uuid
from pathlib import Path

import psycopg
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import text

from rolandic.errors import FormatError, StudyError
from rolandic.models.registry import Provenance
from rolandic.stream.control import Electrode, Figures, Order, Pong, RunStatus, SignalStatus, Status
from rolandic.stream.jobs import JobProgress, Screen, Train
from rolandic.study.conducting import Scene
from rolandic.study.records import TrialRecord
from rolandic_services.coordinator import showing
from rolandic_services.coordinator.core import Coordinator
from rolandic_services.coordinator.database import open_database
from rolandic_services.coordinator.shelf import ModelShelf
from rolandic_services.coordinator.tables import Row
from rolandic_services.runtime.home import Home
from rolandic_services.runtime.model_store import open_registry
from tests.driving import PATIENCE_S, require, until

STUDY = """
name: s
sites: [a, b]
classes: [left, right]
blocks: [rest, berlin-calibration, berlin-feedback]
signal_check_s: 0
"""


@pytest.fixture(scope="module")
def postgresql():
    found = [shutil.which("initdb"), *sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))]
    initdb = Path(require(next(filter(None, found), None), "PostgreSQL")).resolve()
    # PostgreSQL refuses to run as root.
    user = "nobody" if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory() as folder, socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
        free.close()
        if user:
            shutil.chown(folder, user)

        def run(program, *arguments):
            command = [initdb.with_name(program), "-D", f"{folder}/data", *arguments]
            subprocess.run(command, check=True, user=user, cwd=folder, stdout=subprocess.DEVNULL)

        run("initdb", "-U", "test", "-A", "trust", "-E", "UTF8", "--no-sync")
        run("pg_ctl", "-w", "-o", f"-h 127.0.0.1 -p {port} -k {folder} -F", "start")
        yield f"//test@127.0.0.1:{port}"
        run("pg_ctl", "-m", "immediate", "stop")


@pytest.fixture(params=["sqlite", "postgresql"])
def url(request, tmp_path):
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path}/study.db"
    server, name = request.getfixturevalue("postgresql"), f"t{uuid.uuid4().hex}"
    with psycopg.connect(f"postgresql:{server}/postgres", autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name}")
    return f"postgresql+psycopg:{server}/{name}"


class Bench:
    """``P1`` has no model yet. Any that a test registers is in a real MLflow store."""

    def __init__(self, url, home, model, study=STUDY):
        self.engine, self.home, self.model = open_database(url), home, model
        self.orders, self.jobs, self.core, self.shelf = {}, [], None, None
        self.restart()
        with self.core.changing():
            self.core.adopt(study, "s.yaml")
            for pseudonym in ("P1", "P2"):
                self.core.enrol(pseudonym, "")

    def restart(self):
        self.close()
        self.shelf = ModelShelf(lambda: open_registry(self.home))
        self.core = Coordinator(self.engine, self.shelf, self._command, self.jobs.append)

    def close(self):
        if self.core:
            self.core.db.close()
            self.shelf.close()
            self.engine.dispose()

    def register(self, name="P1", alias=None, model=None, data=(), **parameters):
        origin = Provenance(parameters, {}, [{"name": each} for each in data])
        model = open_registry(self.home).register(name, model or self.model, origin, alias)
        self.shelf.refresh().result(PATIENCE_S)
        return model

    def _command(self, site, command):
        if isinstance(command, Order):
            self.orders[site] = command

    def do(self, method, *arguments):
        with self.core.changing():
            return getattr(self.core, method)(*arguments)

    def edge(
        self, phase=None, trials=0, site="a", boot="first", quality="good", figures=None, **reported
    ):
        """The edge reports on the run that it was last ordered into. Gives the site's view."""
        order = self.orders.get(site)
        if isinstance(trials, int):
            trials = [
                TrialRecord(number=n + 1, label="left", predicted="left") for n in range(trials)
            ]
        run = phase and RunStatus(id=order.run.id, phase=phase, trials=trials, **reported)
        signal = SignalStatus(
            stream="e",
            rate_hz=160,
            labels=self.model.channels,
            simulated=True,
            electrodes=[Electrode("C3", quality, 9.0)],
        )
        status = Status(
            site=site,
            boot=boot,
            order=order.number if order and order.boot == boot else 0,
            signal=signal,
            screen_url="",
            scene=Scene("idle"),
            run=run,
            figures=figures or Figures(),
        )
        with self.core.changing():
            self.core.hear(status, time.monotonic())
            self.core.tick()
            return showing.site_view(self.core, site)

    def finish_job(self, state="done", text="", **result):
        self.do(
            "hear", JobProgress(id=self.jobs[-1].id, state=state, text=text, result=result), 0.0
        )

    @property
    def ordered(self):
        return self.orders["a"].run


@pytest.fixture
def bench(url, place, model):
    with contextlib.closing(Bench(url, Home(place.path), model)) as bench:
        yield bench


def test_the_migrations_give_exactly_the_tables_of_the_code(bench):
    with bench.engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), Row.metadata) == []


def test_a_database_from_a_newer_release_is_refused(bench, url):
    with bench.engine.begin() as connection:
        connection.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(FormatError, match="newer"):
        open_database(url)


def test_a_session_goes_by_itself_to_its_end_although_the_coordinator_restarts(bench):
    bench.do("begin", "P1", "a", False, 1)
    assert "C3 (flat)" in bench.edge(quality="flat").message
    assert bench.edge().state == "rest"
    rest = bench.ordered.id
    assert bench.edge("finished").state == "calibration"
    assert bench.jobs[-1].task == Screen(recording=rest)
    calibration = bench.ordered.id
    bench.edge("running", trials=20)
    bench.restart()
    assert bench.edge("running", trials=30).trials == 30
    assert bench.ordered.id == calibration
    assert bench.edge("finished", trials=50).state == "training"
    bench.restart()
    bench.edge()
    (trained,) = {job.id for job in bench.jobs if isinstance(job.task, Train)}
    assert (bench.jobs[-1].id, bench.jobs[-1].task.recordings) == (trained, [calibration])
    bench.finish_job(model="P1", version=bench.register().version)
    until(lambda: bench.edge().state == "feedback" and bench.ordered and bench.ordered.models)
    assert bench.ordered.models[0].reference == "P1:1"
    assert bench.edge("finished", trials=4).state == "idle"
    detail = showing.session_detail(bench.core, bench.core.session(1))
    assert (detail.state, [len(run.trials) for run in detail.runs]) == ("done", [0, 50, 4])


def test_pause_repeat_and_abort(bench):
    bench.do("begin", "P1", "a", False, 2)
    bench.edge()
    first = bench.ordered.id
    bench.do("act", 1, "pause")
    assert (bench.edge("running").state, bench.ordered.mode) == ("paused", "pause")
    bench.do("act", 1, "resume")
    assert (bench.edge("running").state, bench.ordered.mode) == ("calibration", "go")
    bench.do("act", 1, "repeat")
    bench.edge("running", trials=9)
    second = bench.ordered
    assert (second.id != first, second.context.attempt) == (True, 2)
    bench.edge("finished", trials=50)
    assert bench.jobs[-1].task.recordings == [second.id]
    bench.do("act", 1, "abort")
    assert (bench.edge().state, bench.ordered) == ("idle", None)
    with pytest.raises(StudyError, match="has ended"):
        bench.do("act", 1, "resume")


def test_a_restarted_edge_or_a_failed_training_pauses_with_the_reason(bench):
    bench.do("begin", "P1", "a", False, 2)
    bench.edge()
    view = bench.edge(boot="second")
    assert (view.state, bench.ordered) == ("paused", None)
    assert "edge stopped" in view.message
    bench.do("act", 1, "resume")
    bench.edge(boot="second")
    bench.edge("finished", trials=3, boot="second")
    bench.finish_job("failed", "Too few trials.")
    assert "Too few trials. Repeat the calibration" in bench.edge(boot="second").message


def test_a_restarted_edge_that_goes_on_with_its_block_pauses_nothing(bench):
    bench.do("begin", "P1", "a", False, 2)
    bench.edge()
    run = bench.ordered.id
    bench.edge("running", trials=3)
    view = bench.edge("running", trials=5, boot="second")
    assert (view.state, view.trials, bench.ordered.id) == ("calibration", 5, run)


def test_a_site_cannot_report_trials_into_another_sites_run(bench):
    bench.do("begin", "P1", "a", False, 2)
    bench.edge()
    bench.orders["b"] = bench.orders["a"]
    bench.edge("running", trials=4, site="b")
    assert bench.edge("running").trials == 0


def test_a_session_keeps_the_version_of_the_study_that_it_began_with(bench):
    bench.do("begin", "P1", "a", False, 1)
    assert bench.do("adopt", STUDY, "same.yaml") == 1
    assert bench.do("adopt", STUDY.replace("rest, ", ""), "new.yaml") == 2
    bench.do("begin", "P2", "b", False, 1)
    assert (bench.edge().state, bench.edge(site="b").state) == ("rest", "calibration")
    assert (bench.ordered.context.study_version, bench.ordered.context.study_text) == (1, STUDY)
    with pytest.raises(StudyError, match="is in session 1"):
        bench.do("begin", "P1", "b", False, 1)


def test_a_joint_start_uses_each_clock_and_names_the_site_that_is_not_ready(bench):
    for pseudonym, site in (("P1", "a"), ("P2", "b")):
        bench.do("begin", pseudonym, site, True, 1)
    bench.edge()
    for delay_s in (0.5, 0.002, 0.3, 0.4, 0.2, 0.6):
        now_s = time.monotonic()
        pong = Pong(site="a", boot="first", hub_time_s=now_s, edge_time_s=now_s + 0.001 + 7000)
        bench.do("hear", pong, now_s + delay_s)
    assert (bench.edge("armed").state, bench.ordered.mode) == ("armed", "hold")
    start = bench.do("start_together", 3600)
    bench.edge("armed")
    assert start.state == "waiting"
    start.deadline_unix_s = 0
    before_s = time.monotonic()
    bench.edge("armed")
    bench.edge("armed")
    assert before_s + 7003 <= bench.ordered.start_at_s + 1e-6 <= time.monotonic() + 7003.01
    bench.edge("running", started_at_s=bench.ordered.start_at_s + 0.004)
    assert (start.state, start.sites["a"]["late_ms"]) == ("done", pytest.approx(4))
    assert "offline" in start.sites["b"]["not_ready"]


def test_any_pseudonym_gets_a_plain_label_of_its_own(bench):
    names = "<script>", "../x", "=1+1", "X", "Zoë", "参加者"
    labels = [bench.do("enrol", name, "").subject for name in names]
    assert labels == ["script", "x", "11", "Xn2", "Zoe", "P"]
    with pytest.raises(StudyError, match="already enrolled"):
        bench.do("enrol", "p1", "")
