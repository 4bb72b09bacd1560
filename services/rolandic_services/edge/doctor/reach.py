"""Whether the hub answers from here, and how quickly."""

import contextlib
import statistics
import time

from kafka.errors import KafkaError

from rolandic.signal.steps import STEP_S
from rolandic.stream.topics import PROBE, Topic, commands
from rolandic_services.access.invitation import Invitation
from rolandic_services.edge.doctor.findings import Finding, State
from rolandic_services.runtime.home import Home
from rolandic_services.transport import clients
from rolandic_services.transport.cluster import Cluster, hub_cluster
from rolandic_services.transport.diagnosis import unreachable

_REQUESTS = 20
_ANSWER_MS = 5000


def check_hub(
    home: Home, invitation: Invitation | None, needed: bool, budget_s: float
) -> list[Finding]:
    """A running hub is ``needed`` for a study's site, whereas ``decode`` starts its own."""
    if (cluster := invitation.kafka if invitation else hub_cluster(home)) is None:
        state: State = "fix" if needed else "warn"
        text = f"No hub is running in {home.path}."
        return [Finding("hub", state, text, "Start one with `rolandic up`.")]
    try:
        trip_s = statistics.median(
            _round_trips_s(cluster, commands(invitation.site) if invitation else PROBE)
        )
    except KafkaError as error:
        why = unreachable(cluster, error)
        return [Finding("hub", "fix", why.cause, why.remedy)]
    state = "fix" if trip_s > budget_s else "warn" if trip_s > STEP_S else "ok"
    remedy = (
        f"A decision is shown only within {1000 * budget_s:g} ms. Use a wired network, or run "
        "the edge with --local."
    )
    return [
        Finding("hub", "ok", f"The hub answers at {cluster.address}."),
        Finding(
            "round trip",
            state,
            f"{1000 * trip_s:.1f} ms to the broker and back (median of {_REQUESTS}).",
            "" if state == "ok" else remedy,
            {"round_trip_ms": round(1000 * trip_s, 2)},
        ),
    ]


def _round_trips_s(cluster: Cluster, topic: Topic) -> list[float]:
    trips_s = []
    with contextlib.closing(clients.follower(cluster, topic)) as consumer:
        partitions = list(consumer.assignment())
        for _ in range(_REQUESTS):
            began = time.perf_counter()
            consumer.end_offsets(partitions, timeout_ms=_ANSWER_MS)
            trips_s.append(time.perf_counter() - began)
    return trips_s
