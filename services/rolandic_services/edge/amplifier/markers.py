"""Follows the marker stream that goes with the EEG, whenever it starts, ends or comes back."""

import threading
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from pylsl import local_clock

from rolandic.errors import RolandicError
from rolandic.events import marker_row_text
from rolandic.signal.triggers import TriggerChannel
from rolandic_services.edge.amplifier import discovery
from rolandic_services.edge.amplifier.inlet import Inlet

_PULL_S = 0.1
_LOOK_S = 0.25
_CONNECT_S = 3.0
_MOST_AT_ONCE = 64
_MOST_WAITING = 100_000


class Sent(NamedTuple):
    text: str
    stamp: float
    correction_s: float
    arrived_s: float


class MarkerFeed:
    """It has a thread of its own, as connecting takes longer than the EEG can wait.

    ``search`` picks the stream from those that are visible, for as long as there has been none.
    """

    def __init__(
        self,
        found: Any | None,
        lookout: discovery.Lookout,
        search: Callable[[list[Any]], Any | None],
        by_source_id: bool,
    ) -> None:
        self.sent: deque[Sent] = deque(maxlen=_MOST_WAITING)
        self.news: deque[str] = deque()
        """What the operator should know."""
        self._lookout = lookout
        self._search = search
        self._by_source_id = by_source_id
        self._inlet = self._connect(found) if found else None
        self._flowing = found is not None
        self._trigger: TriggerChannel | None = None
        self._problem: str | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._follow, name="markers", daemon=True)

    @property
    def name(self) -> str | None:
        return self._inlet.name if self._inlet else None

    def open(self) -> None:
        if self._inlet:
            self._inlet.open()
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        if self._thread.is_alive():
            self._thread.join()
        if self._inlet:
            self._inlet.close()

    def _connect(self, found: Any) -> Inlet:
        # LSL's own recovery is slower than ours, and waits in vain for a new source id.
        return Inlet(found, recover=False, most=_MOST_AT_ONCE, wait_s=_CONNECT_S)

    def _follow(self) -> None:
        looked_s = local_clock()
        while not self._closing.is_set():
            if self._inlet and self._flowing:
                self._read(self._inlet)
            else:
                self._closing.wait(_PULL_S)
            if local_clock() - looked_s > _LOOK_S:
                looked_s = local_clock()
                try:
                    self._look()
                except RolandicError as error:
                    if str(error) != self._problem:
                        self._problem = str(error)
                        self.news.append(self._problem)

    def _read(self, inlet: Inlet) -> None:
        if (pulled := inlet.pull(1, _PULL_S)) is None:
            self._flowing = False
            self._lookout.forget(inlet.found)
            self.news.append(f"The marker stream {inlet.name!r} has ended. It is looked for again.")
            return
        (values, stamps), arrived_s = pulled, local_clock()
        for index, text in self._texts(inlet, values):
            self.sent.append(Sent(text, float(stamps[index]), inlet.correction_s(), arrived_s))

    def _texts(self, inlet: Inlet, values: np.ndarray) -> list[tuple[int, str]]:
        if not discovery.is_regular(inlet.found):
            return [(i, text) for i, row in enumerate(values) if (text := marker_row_text(row))]
        # Numbers at a steady rate are a trigger channel that has a stream to itself.
        self._trigger = self._trigger or TriggerChannel(inlet.found.nominal_srate())
        was_flooded = self._trigger.flooded
        onsets = self._trigger.onsets(values[:, 0])
        if self._trigger.flooded and not was_flooded:
            self.news.append(flood_note(f"The marker stream {inlet.name!r}"))
        return onsets

    def _look(self) -> None:
        old = self._inlet
        if old is None:
            found = self._search(self._lookout.visible())
        else:
            found = self._lookout.successor(old.found, self._by_source_id)
        if found is None:
            return
        inlet = self._connect(found)
        inlet.open()
        if old:
            old.close()
        self._inlet, self._flowing, self._trigger, self._problem = inlet, True, None, None
        self.news.append(f"The marker stream {inlet.name!r} {'is back' if old else 'has begun'}.")


def flood_note(title: str) -> str:
    return f"{title} changes too often to be a trigger, so it gives no more markers."
