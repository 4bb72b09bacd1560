"""Starts the broker and the services in order, keeps them running, and stops them in order."""

import contextlib
import logging
import time
from collections.abc import Callable, Sequence

import psutil
from filelock import Timeout
from prometheus_client import ProcessCollector

from rolandic.errors import HubError
from rolandic.stream.topics import STAGE_NAMES
from rolandic_services import processes
from rolandic_services.home import Home
from rolandic_services.hub.broker import Broker
from rolandic_services.hub.child import Child
from rolandic_services.hub.jars import ensure_jars
from rolandic_services.hub.probe import Probe
from rolandic_services.monitoring import Monitor, problem_of
from rolandic_services.status import BROKER, HUB

_log = logging.getLogger(__name__)

_SERVICES = ("recorder", "trainer", "coordinator", "mlflow", "prometheus")
_TICK_S = 0.1
_FAILED_STARTS = 3


class Hub:
    """Without ``console_port`` it only decodes and records; with 0 the console has any port."""

    def __init__(
        self, home: Home, split: bool, console_port: int | None = None, others: Sequence[Child] = ()
    ) -> None:
        self._home = home
        self._console_port = console_port
        self._others = list(others)
        self._workers = (
            {stage: [stage] for stage in STAGE_NAMES} if split else {"worker": STAGE_NAMES}
        )
        self._was_ready = False
        self._announced: tuple[int, bool] | None = None

    def run(self, wanted: Callable[[], bool], on_ready: Callable[[str], None]) -> None:
        """Run for as long as ``wanted`` says. ``on_ready`` gets the broker's address, once."""
        home = self._home
        with contextlib.ExitStack() as stack:
            try:
                stack.enter_context(home.lock(HUB).acquire(timeout=0))
            except Timeout:
                raise HubError(
                    f"A hub is already running in {home.path}.",
                    "Use that one (see `rolandic status`), or give another --home.",
                ) from None
            home.announce(HUB)
            stack.callback(home.withdraw, HUB)
            self._clear_leftovers()
            broker = Broker(home, ensure_jars())
            self._format(broker)

            java = Child(BROKER, broker.command(), home.log(BROKER), broker.folder)
            services = self._services(broker)
            probe = Probe(broker)
            monitor = Monitor(lambda: None if probe.healthy else "the broker does not answer")
            # Stopped in reverse, so that the services can still write their last snapshots.
            stack.callback(monitor.close)
            stack.callback(self._stop, [java], 20.0)
            stack.callback(self._stop, services, 10.0)
            stack.callback(self._stop, self._others, 10.0)
            stack.callback(probe.end)
            ProcessCollector("broker", pid=lambda: java.process.pid if java.process else "none")
            probe.start()
            while wanted():
                for child in [java, *services, *self._others] if probe.has_topics else [java]:
                    self._tend(child, vital=child not in self._others)
                if not self._was_ready and probe.healthy and self._all_healthy(services):
                    self._was_ready = True
                    self._announce(java, broker, monitor, ready=True)
                    on_ready(broker.address)
                self._announce(java, broker, monitor, self._was_ready and probe.healthy)
                time.sleep(_TICK_S)
            self._announce(java, broker, monitor, ready=False)

    def _services(self, broker: Broker) -> list[Child]:
        def child(name: str, service: str, *arguments: str) -> Child:
            place = str(self._home.path), broker.address
            command = processes.python(f"rolandic_services.{service}", *place, *arguments)
            return Child(name, command, self._home.log(name))

        services = [child(name, "worker", name, *stages) for name, stages in self._workers.items()]
        services.append(child("recorder", "recorder"))
        if self._console_port is not None:
            services.append(child("trainer", "trainer"))
            services.append(child("coordinator", "coordinator", str(self._console_port)))
        return services

    def _clear_leftovers(self) -> None:
        """A hub that was killed may have left a broker, which would hold the storage's lock."""
        for name, presence in self._home.present().items():
            if (name in {BROKER, *_SERVICES} or presence.stages) and (
                process := presence.process()
            ):
                _log.warning("Ending %s, which an earlier hub left running.", name)
                with contextlib.suppress(psutil.Error):
                    process.kill()
                while presence.process():
                    time.sleep(_TICK_S)

    def _format(self, broker: Broker) -> None:
        if command := broker.format_command():
            log = self._home.log(BROKER)
            with processes.spawn(command, log, folder=broker.folder) as formatting:
                if formatting.wait():
                    raise HubError(
                        f"Kafka's storage cannot be prepared: {processes.last_words(log)}",
                        f"See {log}.",
                    )

    def _tend(self, child: Child, vital: bool) -> None:
        child.tend()
        if vital and not self._was_ready and child.deaths >= _FAILED_STARTS:
            raise HubError(
                f"The hub's {child.name} does not start: {processes.last_words(child.log)}",
                f"See {child.log}.",
            )

    def _all_healthy(self, services: list[Child]) -> bool:
        present = self._home.present()
        urls = [present[c.name].metrics_url if c.name in present else None for c in services]
        return all(url and not problem_of(url) for url in urls)

    def _announce(self, java: Child, broker: Broker, monitor: Monitor, ready: bool) -> None:
        """The broker's address is given out only while a session could use it."""
        if java.process and self._announced != (java.process.pid, ready):
            self._announced = java.process.pid, ready
            address = broker.address if ready else None
            with contextlib.suppress(psutil.NoSuchProcess):
                self._home.announce(
                    BROKER, java.process.pid, metrics_url=monitor.metrics_url, address=address
                )

    def _stop(self, children: list[Child], patience_s: float) -> None:
        processes.stop((child.process for child in children if child.process), patience_s)
        for child in children:
            self._home.withdraw(child.name)
