"""Runs an edge process for ``rolandic decode``, and plays it the recording if there is one."""

import contextlib
import threading
from concurrent.futures import Future, ThreadPoolExecutor

import msgspec

from rolandic import packing
from rolandic.errors import HubError, RolandicError
from rolandic.files.recording import Recording
from rolandic_services import lsl, processes
from rolandic_services.cli.terminal import Meter, say, warn
from rolandic_services.edge.job import Done, Failed, Job, Listening, Note, Progress, Report
from rolandic_services.edge.results import Summary
from rolandic_services.home import Home
from rolandic_services.player.playback import Playback

# How far playback may run ahead of the answers, which bounds the edge's memory at any speed.
_AHEAD_S = 120.0
_AHEAD_BYTES = 24 * 2**20


def run_edge(
    home: Home, job: Job, recording: Recording | None, speed: float, show: Meter
) -> Summary:
    """The edge is a process of its own, free of MLflow and MNE, as it is in a lab."""
    log = home.log(f"edge-{job.site}")
    stop = threading.Event()
    answered, listening = 0, False
    playing: Future[None] | None = None
    with contextlib.ExitStack() as stack:
        if recording:
            lsl.configure(job.source.network)
            playback = Playback(recording, str(job.source.name), speed)
            stack.callback(playback.close)
            ahead = int(
                min(_AHEAD_S * job.model.rate_hz, _AHEAD_BYTES / recording.samples[0].nbytes)
            )
        pool = stack.enter_context(ThreadPoolExecutor(1))
        stack.callback(stop.set)
        edge = processes.spawn(processes.python("rolandic_services.edge"), log, reports=True)
        stack.callback(processes.stop, [edge], 15.0)
        processes.hand_over(edge, packing.encode(job))

        def end() -> None:
            stop.set()
            if edge.stdin:
                edge.stdin.close()

        processes.on_signals(end)
        show("Connecting to the stream")
        for line in edge.stdout or ():
            report: Report = msgspec.json.decode(line, type=Report)
            match report:
                case Listening(markers):
                    listening = True
                    say(f"Decisions go to the LSL stream {lsl.decisions_name(job.site)!r}.")
                    if recording:
                        playing = pool.submit(playback.play, stop, lambda: answered + ahead)  # noqa: B023
                    elif markers:
                        say(f"Cues come from the LSL stream {markers!r}.")
                case Note(text):
                    warn(text)
                case Progress() if listening:
                    answered = report.answered
                    show("Decoding", answered, job.samples, _detail(report, job))
                case Done(summary):
                    return summary
                case Failed() if stop.is_set() and not listening:
                    raise KeyboardInterrupt
                case Failed(cause, remedy):
                    raise RolandicError(cause, remedy)
            if playing and playing.done():
                playing.result()
    raise HubError(
        f"The edge ended unexpectedly: {processes.last_words(log)}",
        f"The results so far are in {job.out}. See {log}.",
    )


def _detail(progress: Progress, job: Job) -> str:
    parts = [f"{progress.answered / job.model.rate_hz:.0f} s"]
    if progress.trials:
        parts.append(f"{progress.correct} of {progress.trials} trials right")
    if progress.latency_ms is not None:
        parts.append(f"latency {progress.latency_ms:.1f} ms")
    return ", ".join(parts)
