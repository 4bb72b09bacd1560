"""Takes jobs from the coordinator and runs each in a process of its own.

There are two lanes, so that a participant's model never waits for a report. Results are kept on
disk, and a job that comes again is answered from there.
"""

import contextlib
import queue
import subprocess
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import msgspec
import psutil
from kafka import ConsumerRebalanceListener

from rolandic.errors import FormatError
from rolandic.stream import topics
from rolandic.stream.jobs import JOB_FORMAT, PROGRESS_FORMAT, Job, JobProgress
from rolandic_services.runtime import metrics, processes
from rolandic_services.runtime.home import Home, write_atomically
from rolandic_services.transport import clients
from rolandic_services.transport.cluster import Cluster
from rolandic_services.transport.dead_letters import DeadLetters

_HEARTBEAT_S = 2.0
_TRIES = 3
_HUNG_S = 60
_LANES = {True: "urgent", False: "background"}


class Trainer(ConsumerRebalanceListener):  # type: ignore[misc]
    def __init__(self, home: Home, cluster: Cluster) -> None:
        self._home = home
        self._joined = False
        self._dead = DeadLetters()
        self._open: dict[str, JobProgress] = {}
        self._queues: dict[bool, queue.SimpleQueue[tuple[Job, float]]] = {
            urgent: queue.SimpleQueue() for urgent in _LANES
        }
        self._producer = clients.producer(cluster)
        self._consumer = clients.group_member(cluster, "trainer", auto_offset_reset="earliest")
        self._consumer.subscribe([topics.JOBS.name], listener=self)

    def trouble(self) -> str | None:
        return None if self._joined else "it is joining its group"

    def on_partitions_revoked(self, revoked: Any) -> None:
        pass

    def on_partitions_assigned(self, assigned: Any) -> None:
        self._joined = True

    def run(self, stop: threading.Event, beat: Callable[[], None]) -> None:
        """Until ``stop`` is set. A job under way ends with this process, and is sent again."""
        for urgent, lane in _LANES.items():
            threading.Thread(target=self._work, args=[urgent], name=lane, daemon=True).start()
        told_at = 0.0
        while not stop.is_set():
            beat()
            for record in clients.poll(self._consumer, 0.5):
                try:
                    self._accept(JOB_FORMAT.unpack(record.value or b""))
                except FormatError as error:
                    if letter := self._dead.letter(topics.JOBS, record, error.cause):
                        clients.offer(self._producer, topics.DEAD_LETTERS, **letter)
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
        clients.offer(self._producer, topics.PROGRESS, PROGRESS_FORMAT.pack(progress))

    def _work(self, urgent: bool) -> None:
        latency = metrics.JOB_LATENCY.labels(_LANES[urgent])
        while True:
            job, arrived_at = self._queues[urgent].get()
            result = self._do(job)
            # On a full disk the result is still told.
            with contextlib.suppress(OSError):
                write_atomically(self._result_path(job), PROGRESS_FORMAT.pack(result))
            del self._open[job.id]
            self._tell(result)
            latency.observe(time.monotonic() - arrived_at)

    def _do(self, job: Job) -> JobProgress:
        """A job whose process was killed, or has hung, is begun again."""
        log = self._home.log("jobs")
        command = processes.python("rolandic_services.trainer.job", str(self._home.path))
        for _ in range(_TRIES):
            with processes.spawn(command, log, reports=True) as child:
                threading.Thread(target=_end_if_hung, args=[child], daemon=True).start()
                with contextlib.suppress(OSError):
                    processes.hand_over(child, JOB_FORMAT.pack(job))
                for line in (line for line in child.stdout or () if line.endswith(b"\n")):
                    progress = msgspec.json.decode(line, type=JobProgress)
                    if progress.state in {"done", "failed"}:
                        return progress
                    self._open[job.id] = progress
                    self._tell(progress)
            if child.returncode != processes.KILLED:
                break
        text = f"The job ended unexpectedly: {processes.last_words(log)} See {log}."
        return JobProgress(id=job.id, state="failed", text=text)


def _end_if_hung(child: subprocess.Popen[bytes]) -> None:
    """A job has no deadline, but one that is alive uses some processor time."""
    with contextlib.suppress(psutil.Error):
        process, used_s, idle_s = psutil.Process(child.pid), -1.0, 0
        while child.returncode is None and idle_s < _HUNG_S:
            time.sleep(1)
            before_s, used_s = used_s, sum(process.cpu_times()[:2])
            idle_s = idle_s + 1 if used_s == before_s else 0
        child.kill()
