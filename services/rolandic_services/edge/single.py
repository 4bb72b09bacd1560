"""The one session of ``rolandic decode``, from finding the streams to the summary."""

import contextlib
import gc
import threading
import time
from collections.abc import Callable
from pathlib import Path

from rolandic.errors import HubError, listing
from rolandic.names import new_session_id
from rolandic.stream.messages import Start, UseModels
from rolandic_services.edge.acquisition import Acquisition
from rolandic_services.edge.dialogue import Dialogue
from rolandic_services.edge.gauges import Gauges
from rolandic_services.edge.job import Done, Job, Listening, Note, Progress, Report
from rolandic_services.edge.link import Link
from rolandic_services.edge.outlet import DecisionOutlet
from rolandic_services.edge.results import Results, prepare_folder
from rolandic_services.home import Home

_REPORT_S = 0.25
_SILENT_HUB_S = 3.0
_PATIENCE_S = 90.0
_PATIENCE_WHEN_STOPPED_S = 5.0


class SingleSession:
    def __init__(self, job: Job, stop: threading.Event, report: Callable[[Report], None]) -> None:
        self._job = job
        self._stop = stop
        self._report = report
        self._reported_at = 0.0
        self._gauges = Gauges(job.site)
        self._counted = (0, 0)
        self._flat: list[str] = []
        self._give_up_at: float | None = None
        self.trouble: str | None = "it is looking for its streams"

    def _note(self, text: str) -> None:
        self._report(Note(text))

    def run(self) -> None:
        job = self._job
        with contextlib.ExitStack() as stack:
            outlet = DecisionOutlet(job.site, job.model.decoder.classes)
            stack.callback(outlet.close)
            self._link = Link(job.broker, job.site, job.partition)
            closing = stack.enter_context(contextlib.ExitStack())
            closing.callback(self._link.close)
            acquisition = Acquisition(job.source, self._stop, self._note)
            stack.callback(acquisition.close)
            job.model.columns_in(acquisition.header)

            if kept := prepare_folder(Path(job.out)):
                self._note(f"Earlier results have moved to {kept}.")
            session = new_session_id(job.site, time.time())
            self._results = Results(Path(job.out), job.model, job.settings)
            self._dialogue = Dialogue(
                job.site,
                session,
                job.model.rate_hz,
                job.budget_s,
                self._link,
                outlet,
                self._gauges,
                self._results,
            )
            self._link.listen(self._dialogue.receive)
            try:
                self._session(acquisition)
            finally:
                closing.close()
                complete = self._dialogue.caught_up
                recording = Home(Path(job.home)).recording(session)
                summary = self._results.finish(
                    self._dialogue.sequencer.count, complete, acquisition.simulated, recording
                )
            self._report(Done(summary))

    def _session(self, acquisition: Acquisition) -> None:
        job, sequencer = self._job, self._dialogue.sequencer
        sequencer.control(Start(job.settings, time.time(), acquisition.simulated))
        sequencer.control(UseModels([job.model]))
        try:
            self._await_answers()
            acquisition.open()
            # A full collection over everything imported would delay a decision.
            gc.freeze()
            self._report(Listening(acquisition.markers_name))
            while not acquisition.ended and not self._stop.is_set():
                acquisition.pump(sequencer, job.samples)
                self._look_around()
            sequencer.flush()
            self._await_answers()
        finally:
            self._dialogue.stop(finished=acquisition.ended)
        self._await_answers()

    def _await_answers(self) -> None:
        """For as long as answers keep coming. After a stop, not much longer."""
        while not self._dialogue.caught_up:
            self._look_around()
            if self._stop.is_set():
                self._give_up_at = self._give_up_at or time.monotonic() + _PATIENCE_WHEN_STOPPED_S
                if time.monotonic() > self._give_up_at:
                    return
            if self._dialogue.silent_s() > _PATIENCE_S:
                raise HubError(
                    f"The hub has not answered for {_PATIENCE_S:g} s. The results so far are in "
                    f"{self._job.out}.",
                    "Check `rolandic status` and the logs in the home.",
                )
            time.sleep(0.01)

    def _look_around(self) -> None:
        if error := self._link.error or self._dialogue.failure:
            raise error
        if time.monotonic() - self._reported_at < _REPORT_S:
            return
        self._reported_at = time.monotonic()
        trouble = "the hub does not answer" if self._dialogue.silent_s() > _SILENT_HUB_S else None
        if trouble and self.trouble != trouble:
            self._note("The hub does not answer. The signal is kept, and decoded when it is back.")
        self.trouble = trouble
        flat = self._dialogue.flat_channels
        if newly := [name for name in flat if name not in self._flat]:
            self._note(f"Flat or at the rail: {listing(newly)}. Check the electrodes.")
        sequencer, results, self._flat = self._dialogue.sequencer, self._results, flat
        samples, gaps = sequencer.count - self._counted[0], sequencer.gaps - self._counted[1]
        self._counted = sequencer.count, sequencer.gaps
        self._gauges.count(samples=samples, gaps=gaps)
        self._gauges.take(self._link.spooled())
        latency_ms = results.latency_ms(50, last=50)
        self._report(Progress(results.answered, results.trials, results.correct, latency_ms))
