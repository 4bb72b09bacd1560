"""Takes jobs from the coordinator and runs each in a process of its own.

There are two lanes, so that a participant's model never waits for a report. Results are kept on
disk, and a job that comes again is answered from there.
"""

import queue
import threading
import time
from pathlib import Path
from typing import Any

import msgspec
from kafka import ConsumerRebalanceListener

from rolandic.stream import topics
from rolandic.stream.jobs import JOB_FORMAT, PROGRESS_FORMAT, Job, JobProgress
from rolandic_services import clients, metrics, processes
from rolandic_services.home import Home, write_atomically

_HEARTBEAT_S = 2.0
_LANES = {True: "urgent", False: "background"}


class Trainer(ConsumerRebalanceListener):  # type: ignore[misc]
    def __init__(self, home: Home, broker: str) -> None:
        self._home = home
        self._joined = False
        self._open: dict[str, JobProgress] = {}
        self._queues: dict[bool, queue.SimpleQueue[tuple[Job, float]]] = {
            urgent: queue.SimpleQueue() for urgent in _LANES
        }
        self._producer = clients.producer(broker)
        self._consumer = clients.group_member(
            broker, "rolandic.trainer", auto_offset_reset="earliest"
        )
        self._consumer.subscribe([topics.JOBS.name], listener=self)

    def trouble(self) -> str | None:
        return None if self._joined else "it is joining its group"

    def on_partitions_revoked(self, revoked: Any) -> None:
        pass

    def on_partitions_assigned(self, assigned: Any) -> None:
        self._joined = True

    def run(self, stop: threading.Event) -> None:
        """Until ``stop`` is set. A job under way ends with this process, and is sent again."""
        for urgent, lane in _LANES.items():
            threading.Thread(target=self._work, args=[urgent], name=lane, daemon=True).start()
        told_at = 0.0
        while not stop.is_set():
            for job in clients.unpacked(clients.poll(self._consumer, 0.5), JOB_FORMAT):
                self._accept(job)
            if time.monotonic() - told_at > _HEARTBEAT_S:
                told_at = time.monotonic()
                for progress in list(self._open.values()):
                    self._tell(progress)
        self._consumer.close(timeout_ms=2000)
        self._producer.close(timeout=2)

    def _result_path(self, job: Job) -> Path:
        return self._home.folder("jobs") / f"{job.id}.result"

    def _accept(self, job: Job) -> None:
        if job.id in self._open:
            return
        if self._result_path(job).exists():
            self._tell(PROGRESS_FORMAT.unpack(self._result_path(job).read_bytes()))
        else:
            self._open[job.id] = JobProgress(id=job.id, state="queued")
            self._queues[job.urgent].put((job, time.monotonic()))

    def _tell(self, progress: JobProgress) -> None:
        self._producer.send(topics.PROGRESS.name, PROGRESS_FORMAT.pack(progress), partition=0)

    def _work(self, urgent: bool) -> None:
        latency = metrics.JOB_LATENCY.labels(_LANES[urgent])
        while True:
            job, arrived_at = self._queues[urgent].get()
            result = self._do(job)
            write_atomically(self._result_path(job), PROGRESS_FORMAT.pack(result))
            del self._open[job.id]
            self._tell(result)
            latency.observe(time.monotonic() - arrived_at)

    def _do(self, job: Job) -> JobProgress:
        log = self._home.log("jobs")
        command = processes.python("rolandic_services.trainer.job", str(self._home.path))
        with processes.spawn(command, log, reports=True) as child:
            processes.hand_over(child, JOB_FORMAT.pack(job))
            for line in child.stdout or ():
                progress = msgspec.json.decode(line, type=JobProgress)
                if progress.state in {"done", "failed"}:
                    return progress
                self._open[job.id] = progress
                self._tell(progress)
        text = f"The job ended unexpectedly: {processes.last_words(log)} See {log}."
        return JobProgress(id=job.id, state="failed", text=text)
