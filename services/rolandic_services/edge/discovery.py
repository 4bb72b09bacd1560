"""Finding LSL streams. Where there is more than one candidate, it is never a guess."""

import threading
import time
from typing import Any

import pylsl

from rolandic.errors import StreamError, listing
from rolandic_services import lsl

_LOOK_S = 0.6


def visible() -> list[Any]:
    """One whole round of answers, so that a second stream of the same name is seen too."""
    return list(pylsl.resolve_streams(_LOOK_S))


def _is_signal(info: Any) -> bool:
    return bool(info.nominal_srate() > 0 and info.channel_format() != pylsl.cf_string)


def _describe(info: Any) -> str:
    return f"{info.name()!r} ({info.type()}, {info.channel_count()} channels, on {info.hostname()})"


def pick(streams: list[Any], name: str | None, *, eeg: bool) -> Any | None:
    """The stream with this name or source id. Some headsets give all their streams one name."""
    named = [info for info in streams if name in {None, info.name(), info.source_id()}]
    fitting = [info for info in named if _is_signal(info) == eeg] or ([] if eeg else named)
    fitting = [info for info in fitting if info.type().casefold() == "eeg"] or fitting
    if len(fitting) > 1:
        candidates = listing(f"{_describe(i)} with source id {i.source_id()!r}" for i in fitting)
        raise StreamError(
            f"Several LSL streams {f'are named {name!r}' if name else 'carry EEG'}: {candidates}.",
            "Pick one by its name or its source id, or close the others.",
        )
    return fitting[0] if fitting else None


def find(name: str | None, wait_s: float, stop: threading.Event, *, eeg: bool) -> Any:
    deadline = time.monotonic() + wait_s
    while (found := pick(streams := visible(), name, eeg=eeg)) is None:
        if stop.is_set() or time.monotonic() > deadline:
            seen = f"These are visible: {listing(map(_describe, streams))}." if streams else ""
            raise StreamError(
                f"There is no LSL stream of {'EEG' if eeg else 'markers'}"
                f"{f' named {name!r}' if name else ''}. {seen or 'No stream at all is visible.'}",
                "Start the stream or correct its name; if it comes from another machine, "
                "add --lsl-network.",
            )
    return found


def markers_for(eeg: Any, streams: list[Any]) -> tuple[Any | None, str | None]:
    """The marker stream that evidently goes with ``eeg``, or a note on why there is none."""
    if companion := pick(streams, lsl.markers_name(eeg.name()), eeg=False):
        return companion, None
    taken = {lsl.markers_name(info.name()) for info in streams}
    taken |= {info.name() for info in streams if info.name().startswith("rolandic-")}
    others = [
        info for info in streams if "marker" in info.type().casefold() and info.name() not in taken
    ]
    if len(others) == 1 and others[0].hostname() == eeg.hostname():
        return others[0], None
    if others:
        return None, (
            f"No trials are scored, as it is unclear whose markers to use: "
            f"{listing(map(_describe, others))}. Pick one with --markers."
        )
    return None, "There is no marker stream, so no trials are scored."
