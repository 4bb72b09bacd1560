"""MLflow as the coordinator sees it: a copy that one thread keeps fresh.

Nothing here makes a session wait. While MLflow is away, the copy stands and changes are kept.
"""

import logging
import queue
import threading
import time
from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import Future
from typing import TYPE_CHECKING

from rolandic.errors import HubError, RolandicError
from rolandic.models.model import Model

if TYPE_CHECKING:
    from rolandic.models.registry import Registry

_log = logging.getLogger(__name__)

_POLL_S = 3.0
_RETRY_S = 10.0
_KEPT_MODELS = 256

Aliases = dict[str, dict[str, int]]


class ModelShelf:
    def __init__(self, open_registry: Callable[[], "Registry"]) -> None:
        self.aliases: Aliases | None = None
        """None until MLflow has been read."""
        self.trouble: str | None = None
        self._open_registry = open_registry
        self._registry: Registry | None = None
        self._unwritten: list[tuple[str, str, int | None]] = []
        self._models: OrderedDict[str, tuple[Future[Model], float]] = OrderedDict()
        self._errands: queue.SimpleQueue[tuple[str, Future[Model]] | Future[None] | None]
        self._errands = queue.SimpleQueue()
        self._lock = threading.Lock()
        self._thread = threading.Thread(target=self._keep, name="models", daemon=True)

    def wake(self) -> None:
        """Begin to follow MLflow. Its import takes seconds, which a hub with no study can spare."""
        with self._lock:
            if self._thread.ident is None:
                self._thread.start()

    def close(self) -> None:
        if self._thread.ident is not None:
            self._errands.put(None)
            self._thread.join(5)

    def reference(self, name: str, alias: str) -> str | None:
        version = (self.aliases or {}).get(name, {}).get(alias)
        return None if version is None else f"{name}:{version}"

    def set_alias(self, name: str, alias: str, reference: str | None) -> None:
        """It holds here at once, and is written to MLflow as soon as that can be done."""
        version = None if reference is None else int(reference.rpartition(":")[2])
        with self._lock:
            self._unwritten.append((name, alias, version))
            self.aliases = _with(self.aliases or {}, [(name, alias, version)])
        self.refresh()

    def forget(self, name: str) -> None:
        """Another participant may get this name, and count its versions from one again."""
        with self._lock:
            self._unwritten = [change for change in self._unwritten if change[0] != name]
            for reference in [each for each in self._models if each.startswith(f"{name}:")]:
                del self._models[reference]
            if self.aliases is not None:
                self.aliases = {key: own for key, own in self.aliases.items() if key != name}

    def refresh(self) -> Future[None]:
        """Done when the aliases have been written and read again."""
        self.wake()
        self._errands.put(done := Future[None]())
        return done

    def model(self, reference: str) -> Future[Model]:
        """A version that has been checked against its hash and tried on a test signal."""
        self.wake()
        with self._lock:
            future, asked_at = self._models.get(reference, (None, 0.0))
            failed = future is not None and future.done() and future.exception()
            if future is None or (failed and time.monotonic() - asked_at > _RETRY_S):
                self._models[reference] = (future := Future[Model]()), time.monotonic()
                self._errands.put((reference, future))
            self._models.move_to_end(reference)
            if len(self._models) > _KEPT_MODELS:
                self._models.popitem(last=False)
            return future

    def _keep(self) -> None:
        errand: tuple[str, Future[Model]] | Future[None] | None = Future[None]()
        while errand is not None:
            future = errand[1] if isinstance(errand, tuple) else errand
            try:
                self._registry = self._registry or self._open_registry()
                if isinstance(errand, tuple):
                    errand[1].set_result(_load(self._registry, errand[0]))
                else:
                    self._synchronise(self._registry)
                    errand.set_result(None)
            except RolandicError as error:
                self.trouble = error.cause if isinstance(error, HubError) else self.trouble
                future.set_exception(error)
            except Exception as error:
                # MLflow, SQLAlchemy and the network each fail with errors of their own.
                if self.trouble is None:
                    _log.warning("MLflow does not answer: %r", error)
                self.trouble = f"MLflow does not answer ({type(error).__name__})."
                future.set_exception(HubError(self.trouble, "Running sessions go on. Try again."))
            try:
                errand = self._errands.get(timeout=_POLL_S)
            except queue.Empty:
                errand = Future[None]()

    def _synchronise(self, registry: "Registry") -> None:
        for change in list(self._unwritten):
            registry.set_alias(*change)
            with self._lock:
                self._unwritten = [each for each in self._unwritten if each is not change]
        read = registry.aliases()
        with self._lock:
            self.aliases, self.trouble = _with(read, self._unwritten), None


def _load(registry: "Registry", reference: str) -> Model:
    from rolandic.models.vetting import vet

    return vet(registry.load(reference))


def _with(aliases: Aliases, changes: list[tuple[str, str, int | None]]) -> Aliases:
    for name, alias, version in changes:
        own = {key: value for key, value in aliases.get(name, {}).items() if key != alias}
        aliases = aliases | {name: own if version is None else own | {alias: version}}
    return aliases
