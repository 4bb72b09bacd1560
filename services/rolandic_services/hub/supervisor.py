"""Starts the broker and the services in order, keeps them running, and stops them in order."""

import contextlib
import logging
import os
import time
from collections.abc import Callable, Sequence

import psutil
from filelock import Timeout
from prometheus_client import ProcessCollector

from rolandic.errors import HubError
from rolandic.stream.topics import STAGE_NAMES
from rolandic_services.hub.broker import Broker, Door, lab_door
from rolandic_services.hub.child import Child, Watchdog
from rolandic_services.hub.jars import ensure_jars
from rolandic_services.hub.probe import Probe
from rolandic_services.runtime import processes
from rolandic_services.runtime.home import Home
from rolandic_services.runtime.monitoring import Monitor, problem_of
from rolandic_services.runtime.settings import read_settings, split_address, variable
from rolandic_services.runtime.status import BROKER, HUB
from rolandic_services.service import OTHERS, WORKER
from rolandic_services.transport.cluster import Cluster, outside_cluster

_log = logging.getLogger(__name__)

_TICK_S = 0.1


class Hub:
    """Without a ``console`` it only decodes and records."""

    def __init__(
        self, home: Home, split: bool, console: bool = False, others: Sequence[Child] = ()
    ) -> None:
        self._home = home
        self._settings = read_settings()
        self._names = [*(STAGE_NAMES if split else [WORKER]), *(OTHERS if console else OTHERS[:1])]
        self._others = list(others)
        self._java: Child | None = None
        self._door: Door | None = None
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
            cluster = outside_cluster(self._settings) or self._prepare_broker()
            brokers = [self._java] if self._java else []
            services = [self._service(name, cluster) for name in self._names]
            probe = Probe(home, cluster, self._broker_pid, embedded=bool(brokers))
            monitor = Monitor(probe.trouble, stuck=probe.stuck)
            # Stopped in reverse, so that the services can still write their last snapshots.
            stack.callback(monitor.close)
            stack.callback(home.withdraw, BROKER)
            stack.callback(self._stop, brokers, 20.0)
            stack.callback(self._stop, services, 10.0)
            stack.callback(self._stop, self._others, 10.0)
            stack.callback(probe.end)
            stack.callback(Watchdog(home, [*brokers, *services, *self._others]).close)
            ProcessCollector("broker", pid=lambda: self._broker_pid() or "none")
            probe.start()
            while wanted():
                probe.raise_if_hopeless()
                for child in [*brokers, *services, *self._others] if probe.has_topics else brokers:
                    self._tend(child, vital=child not in self._others)
                if not self._was_ready and probe.healthy and self._all_healthy(services):
                    self._was_ready = True
                    home.announce(HUB, address=cluster.address)
                    self._announce(cluster, monitor, ready=True)
                    on_ready(cluster.address)
                self._announce(cluster, monitor, self._was_ready and probe.healthy)
                time.sleep(_TICK_S)
            self._announce(cluster, monitor, ready=False)

    def _prepare_broker(self) -> Cluster:
        home = self._home
        self._door = door = lab_door(home, self._settings)
        broker = Broker(home, ensure_jars(), door)
        broker.format(log := home.log(BROKER))
        self._java = Child(BROKER, broker.command(), log, broker.folder)
        return Cluster(broker.address)

    def _broker_pid(self) -> int | None:
        """With an outside Kafka, the hub stands for it."""
        if self._java is None:
            return os.getpid()
        return self._java.process.pid if self._java.process else None

    def _service(self, name: str, cluster: Cluster) -> Child:
        command = processes.python("rolandic_services.service", str(self._home.path), name)
        child = Child(name, command, self._home.log(name))
        host = split_address(self._settings.metrics_address)[0]
        child.variables = {variable("kafka"): cluster.address}
        child.variables[variable("metrics_address")] = f"{host}:0"
        return child

    def _clear_leftovers(self) -> None:
        """A hub that was killed may have left a broker, which would hold the storage's lock."""
        for name, presence in self._home.announced().items():
            if not presence.supervised:
                continue
            if process := presence.process():
                _log.warning("Ending %s, which an earlier hub left running.", name)
                with contextlib.suppress(psutil.Error):
                    process.kill()
                while presence.process():
                    time.sleep(_TICK_S)
            self._home.withdraw(name)

    def _tend(self, child: Child, vital: bool) -> None:
        child.tend()
        if vital and not self._was_ready and child.has_given_up and child.log:
            raise HubError(
                f"The hub's {child.name} does not start: {processes.last_words(child.log)}",
                f"See {child.log}.",
            )

    def _all_healthy(self, services: list[Child]) -> bool:
        present = self._home.present()
        urls = [present[c.name].metrics_url if c.name in present else None for c in services]
        return all(url and not problem_of(url) for url in urls)

    def _announce(self, cluster: Cluster, monitor: Monitor, ready: bool) -> None:
        """The broker's address is given out only while a session could use it."""
        if (pid := self._broker_pid()) and self._announced != (pid, ready):
            self._announced = pid, ready
            with contextlib.suppress(psutil.NoSuchProcess):
                self._home.announce(
                    BROKER,
                    pid,
                    metrics_url=monitor.metrics_url,
                    address=cluster.address if ready else None,
                    public_address=self._door.address if self._door else None,
                    authority=self._door.certificate.authority if self._door else None,
                    supervised=self._java is not None,
                )

    def _stop(self, children: list[Child], patience_s: float) -> None:
        processes.stop((child.process for child in children if child.process), patience_s)
        for child in children:
            self._home.withdraw(child.name)
