"""The edge that stays up in a lab: it watches the signal, reports, and does as it is ordered."""

import gc
import logging
import secrets
import threading
import time

from pylsl import local_clock

from rolandic.errors import RolandicError
from rolandic.stream.control import Command, Electrode, Order, Ping, Pong, SignalStatus, Status
from rolandic.stream.messages import Message
from rolandic.study.plan import Site
from rolandic_services.edge.acquisition import Acquisition
from rolandic_services.edge.job import Source
from rolandic_services.edge.lab import Lab
from rolandic_services.edge.run import Run

_log = logging.getLogger(__name__)

_STATUS_S = 0.125
_QUALITY_EVERY = 4
_UNHEARD_S = 5.0
_SEARCH_S = 1.0


class Station:
    """What ``given`` says about the streams overrules what the study says."""

    def __init__(self, lab: Lab, given: Site, stop: threading.Event) -> None:
        self._lab = lab
        self.screen_url = lab.screen.url
        self._given = given
        self._stop = stop
        self._boot = secrets.token_hex(8)
        self._site: Site | None = None
        self._pinged_at = time.monotonic()
        self._order = 0
        self._run: Run | None = None
        self._problem: str | None = "The edge is waiting for its settings."
        self._electrodes: list[Electrode] = []

    def trouble(self) -> str | None:
        if time.monotonic() - self._pinged_at > _UNHEARD_S:
            return "the coordinator does not answer, or its study has no such site"
        return self._problem

    def serve(self) -> None:
        """Until ``stop`` is set."""
        lab = self._lab
        lab.link.listen(self._receive, self._obey)
        reporter = threading.Thread(target=self._report, name="status")
        reporter.start()
        # A full collection over everything imported would delay a decision.
        gc.freeze()
        try:
            while not self._stop.is_set():
                self._acquire()
        finally:
            self._stop.set()
            if run := self._run:
                run.rig.stop()
                run.join()
            reporter.join()
            lab.link.reply(self._status())

    def _source(self) -> Source | None:
        if self._site is None and self._given.eeg is None:
            return None
        given, site = self._given, self._site or Site()
        return Source(
            name=given.eeg or site.eeg,
            markers=given.markers or site.markers or "",
            channels=given.channels or site.channels,
            unit=given.unit or site.unit,
            wait_s=_SEARCH_S,
        )

    def _acquire(self) -> None:
        """Read the streams for as long as they last, and the study names no others."""
        lab, source = self._lab, self._source()
        if lab.link.error:
            raise lab.link.error
        if source is None:
            self._stop.wait(0.1)
            return
        try:
            lab.acquisition = acquisition = Acquisition(source, self._stop, _log.warning)
            acquisition.open()
            lab.tap.new_acquisition()
            self._tell(None, f"Reading EEG from the LSL stream {acquisition.name!r}.")
            site = self._site
            while not (acquisition.ended or self._stop.is_set() or lab.link.error):
                acquisition.pump(lab.tap, None)
                if self._site is not site and not (self._run and self._run.is_alive()):
                    site = self._site
                    if self._source() != source:
                        break
        except RolandicError as error:
            self._tell(str(error), str(error))
            self._stop.wait(_SEARCH_S)
        finally:
            if lab.acquisition:
                lab.acquisition.close()
            lab.acquisition = None

    def _tell(self, problem: str | None, news: str) -> None:
        if problem is None or problem != self._problem:
            _log.info("%s", news)
        self._problem = problem

    def _receive(self, message: Message, appended_ms: int) -> None:
        if self._run and (dialogue := self._run.dialogue):
            dialogue.receive(message, appended_ms)

    def _obey(self, command: Command) -> None:
        if isinstance(command, Ping):
            lab = self._lab
            now_s = local_clock()
            lab.link.reply(
                Pong(
                    site=lab.site, boot=self._boot, hub_time_s=command.hub_time_s, edge_time_s=now_s
                )
            )
            self._pinged_at = time.monotonic()
            if command.site != self._site:
                self._site = command.site
            if self._run and self._run.id == command.run:
                self._run.trials_known = command.trials_known
        elif (
            command.boot == self._boot and command.number > self._order and not self._stop.is_set()
        ):
            self._follow(command)

    def _follow(self, order: Order) -> None:
        run = self._run
        if run and order.run and run.id == order.run.id:
            run.rig.follow(order.run)
        else:
            if run:
                run.rig.stop()
            if order.run:
                _log.info(
                    "Block %r of %s.", order.run.context.block.name, order.run.context.subject
                )
                self._run = Run(self._lab, order.run, after=run)
                self._run.start()
        self._order = order.number

    def _report(self) -> None:
        count, unheard = 0, False
        while not self._stop.wait(_STATUS_S):
            count += 1
            glance = self._lab.tap.glance
            if count % _QUALITY_EVERY == 0:
                self._electrodes = glance.electrodes() if glance else []
            if self._run:
                self._run.look_around()
            if not self._lab.link.congested:
                self._lab.link.reply(self._status())
            was, unheard = unheard, time.monotonic() - self._pinged_at > _UNHEARD_S
            if unheard and not was:
                _log.warning("The coordinator does not answer, or its study has no such site.")

    def _status(self) -> Status:
        lab, run = self._lab, self._run
        acquisition, glance = lab.acquisition, lab.tap.glance
        signal = None
        if acquisition and glance and not lab.tap.silent:
            signal = SignalStatus(
                stream=acquisition.name,
                rate_hz=glance.header.rate_hz,
                labels=glance.header.labels,
                simulated=acquisition.simulated,
                electrodes=self._electrodes,
            )
        return Status(
            site=lab.site,
            boot=self._boot,
            order=self._order,
            problem=None if signal else self._problem or "The EEG stream sends no samples.",
            signal=signal,
            screen_url=lab.screen.url,
            screens=lab.screen.viewers,
            scene=lab.screen.scene,
            run=run.status() if run else None,
            trace_labels=glance.trace_labels if glance else [],
            trace_rate_hz=glance.trace_rate_hz if glance else 0.0,
            traces=glance.new_traces() if glance else [],
            points=[run.points.popleft() for _ in range(len(run.points))] if run else [],
            figures=lab.gauges.take(lab.link.spooled()),
        )
