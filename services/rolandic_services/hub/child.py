"""A process that is started again whenever it dies."""

import logging
import subprocess
import time
from pathlib import Path

from rolandic_services import metrics, processes

_log = logging.getLogger(__name__)

_STEADY_S = 30.0
_LONGEST_PAUSE_S = 5.0


class Child:
    def __init__(
        self, name: str, command: list[str], log: Path, folder: Path | None = None
    ) -> None:
        self.name = name
        self.log = log
        self.process: subprocess.Popen[bytes] | None = None
        self.deaths = 0
        """How often it has died without a steady run in between."""
        self.variables: dict[str, str] = {}
        """What is added to its environment."""
        self._command = command
        self._folder = folder
        self._started_at = 0.0
        self._due_at = 0.0

    def tend(self) -> None:
        """Start it if it is not running. One that keeps dying is given longer and longer pauses."""
        now = time.monotonic()
        if self.process and (code := self.process.poll()) is not None:
            processes.stop([self.process], 0)
            self.process = None
            self.deaths = 1 if now - self._started_at > _STEADY_S else self.deaths + 1
            self._due_at = now + min(_LONGEST_PAUSE_S, 0.25 * (self.deaths - 1) ** 2)
            metrics.RESTARTS.labels(self.name).inc()
            _log.warning(
                "%s ended with code %d, and is restarted. See %s", self.name, code, self.log
            )
        if self.process is None and now >= self._due_at:
            self.process = processes.spawn(
                self._command, self.log, folder=self._folder, variables=self.variables
            )
            self._started_at = now
