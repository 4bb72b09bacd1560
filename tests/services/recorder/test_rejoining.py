"""A new site's topic makes the recorders join their group again."""

import contextlib
import threading

from rolandic.stream import topics
from rolandic_services.recorder.service import Recorder
from rolandic_services.runtime.home import Home
from rolandic_services.transport import clients
from rolandic_services.transport.cluster import Cluster
from tests.driving import until


@contextlib.contextmanager
def joined(recorder, beat):
    stop = threading.Event()
    (thread := threading.Thread(target=recorder.run, args=[stop, beat])).start()
    try:
        until(lambda: not recorder.trouble(), "the first join")
        yield recorder
    finally:
        stop.set()
        thread.join()


def test_a_recorder_goes_on_after_a_join_that_outlasts_its_poll(hub, tmp_path, monkeypatch):
    cluster, home = Cluster(hub.status()["broker"]), Home(tmp_path)
    monkeypatch.setenv(topics.PREFIX_VARIABLE, "rejoining")
    clients.ensure_topics(cluster, [topics.RAW])
    turn, polls = threading.Lock(), []

    def await_turn():
        with turn:
            pass

    with (
        joined(Recorder(home, cluster), await_turn) as slow,
        joined(Recorder(home, cluster), lambda: polls.append(None)) as quick,
    ):

        def await_polls():
            before = len(polls)
            until(lambda: len(polls) > before + 2, "two polls")

        # A join cannot end while one member does not poll.
        with turn:
            await_polls()
            clients.ensure_topics(cluster, [topics.feedback("new")])
            until(quick.trouble, "the join to begin")
            await_polls()
        assert until(lambda: not quick.trouble() and not slow.trouble(), "the join to end")
