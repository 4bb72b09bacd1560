"""`rolandic up`, and what happens to a session when its processes die."""

import contextlib
import json
import os
import signal
import uuid
from pathlib import Path

import numpy as np
import psutil

from rolandic.files.archive import Archive
from rolandic.stream import topics
from rolandic_services import clients
from rolandic_services.player.outlets import Outlets
from rolandic_services.verification import verify_recording
from tests.driving import (
    PATIENCE_S,
    assert_same_decisions,
    fetch,
    metric,
    succeeded,
    summary,
    until,
)


def test_every_process_serves_latency_and_health_on_loopback_only(hub):
    status = hub.status()
    assert status["broker"].startswith("127.0.0.1:")
    names = [process["name"] for process in status["processes"]]
    assert names == ["broker", "coordinator", "recorder", "trainer", "worker"]
    for process in status["processes"]:
        assert "_latency_seconds_bucket" in fetch(process["metrics_url"])
        assert json.loads(fetch(process["metrics_url"].replace("metrics", "health")))["ok"]
        connections = psutil.Process(process["pid"]).net_connections()
        assert {c.laddr.ip for c in connections if c.status == "LISTEN"} == {"127.0.0.1"}


def test_a_second_hub_in_the_same_home_is_refused(hub):
    with hub.start("up") as second:
        assert second.wait(PATIENCE_S) == 1
    assert "already running" in second.err()
    assert hub.status()["broker"]


def test_a_malformed_message_is_counted_and_stops_nothing(hub):
    worker = hub.process("worker")
    before = metric(worker["metrics_url"], "rolandic_dropped_messages_total")
    with contextlib.closing(clients.producer(hub.status()["broker"])) as producer:
        for value in (b"\x01garbage", b"", b"\x63future"):
            producer.send(topics.RAW.name, value, partition=0).get(PATIENCE_S)
    until(lambda: metric(worker["metrics_url"], "rolandic_dropped_messages_total") >= before + 3)
    assert hub.process("worker")["pid"] == worker["pid"]


def test_killed_processes_and_a_change_of_layout_change_no_decision(
    place, feedback_run, expected, tmp_path
):
    """The test pushes the signal itself, so each fault falls inside the session on any machine."""
    outlets = Outlets(name := uuid.uuid4().hex, feedback_run.header, speed=10)
    pieces = iter(range(0, 8000, 800))

    def push():
        first = next(pieces)
        outlets.push(first, feedback_run.samples[first : first + 800])
        return (first + 800) * 5 // 32 - 18

    def answered(count):
        url = place.process("edge-local")["metrics_url"]
        until(lambda: metric(url, "rolandic_decision_latency_seconds_count") == count, "decisions")

    def kill(name):
        push()
        os.kill(place.process(name)["pid"], signal.SIGKILL)
        answered(push())

    arguments = "--model", "sim", "--seconds", 50, "--wait", PATIENCE_S, "--out", tmp_path
    with contextlib.ExitStack() as stack:
        stack.callback(outlets.close)
        with place.up() as hub:
            decode = stack.enter_context(place.start("decode", f"lsl:{name}", *arguments))
            until(outlets.eeg.have_consumers)
            outlets.start(-5.0)
            for note in feedback_run.annotations:
                outlets.markers.push_sample([note.text], outlets.time_of(note.sample))
            answered(push())
            kill("worker")
            kill("broker")
            os.kill(place.process("recorder")["pid"], signal.SIGKILL)
        assert hub.returncode == 0
        push()
        with place.up("--split"):
            processes = [each for each in place.status()["processes"] if each["stages"]]
            assert {each["name"] for each in processes} == set(topics.STAGE_NAMES)
            assert len({each["pid"] for each in processes}) == 5
            kill("decoding")
            push()
            push()
            succeeded(decode)
    assert_same_decisions(tmp_path, expected)
    recording = Archive(Path(summary(tmp_path)["recording"]))
    assert np.array_equal(recording.recording().samples, feedback_run.samples)
    assert verify_recording(recording.path).decisions == summary(tmp_path)["decisions"]
    assert place.running() == []
