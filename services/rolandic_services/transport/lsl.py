"""How far LSL reaches, and how a header is written into and read from a stream's description."""

import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pylsl

from rolandic.events import sent_text
from rolandic.signal.channels import Header

_QUIET = "[log]\nlevel = -3\n"
THIS_MACHINE = (
    # Each outlet takes a port. One beyond the range, by default of 32, cannot be found.
    f"{_QUIET}[ports]\nIPv6 = disable\nPortRange = 96\n"
    "[multicast]\nResolveScope = machine\nListenAddress = 127.0.0.1\n"
    # Here only the newest outlet answers LSL's first query. By default, the second is 0.5 s later.
    "[tuning]\nMulticastMinRTT = 0.02\n"
)
_OWN_CONFIGURATIONS = ("lsl_api.cfg", "~/lsl_api/lsl_api.cfg", "/etc/lsl_api/lsl_api.cfg")


def configure(network: bool) -> None:
    """Call before any other use of LSL. A lab's own ``lsl_api.cfg`` always wins."""
    own = "LSLAPICFG" in os.environ or any(
        Path(path).expanduser().is_file() for path in _OWN_CONFIGURATIONS
    )
    if not own:
        pylsl.set_config_content(_QUIET if network else THIS_MACHINE)


def markers_name(eeg_name: str) -> str:
    return f"{eeg_name}-markers"


def decisions_name(site: str) -> str:
    return f"rolandic-{site}-decisions"


def cues_name(site: str) -> str:
    return f"rolandic-{site}-cues"


def describe(info: Any, header: Header) -> None:
    channels = info.desc().append_child("channels")
    for label, kind, unit in zip(header.labels, header.types, header.units, strict=True):
        channel = channels.append_child("channel")
        for key, value in (("label", label), ("type", kind), ("unit", unit)):
            channel.append_child_value(key, value)


def text(read: Callable[..., str], *arguments: str) -> str:
    """What one of pylsl's getters gives. They take all text for UTF-8, which ``µV`` may not be."""
    try:
        return read(*arguments)
    except UnicodeDecodeError as error:
        return sent_text(error.object)


def header_of(info: Any) -> Header:
    """From a stream's full description. What it does not say is left empty."""
    described: list[tuple[str, ...]] = []
    count = info.channel_count()
    channel = info.desc().child("channels").child("channel")
    while not channel.empty() and len(described) < count:
        label, name, kind, unit, units = (
            text(channel.child_value, key).strip()
            for key in ("label", "name", "type", "unit", "units")
        )
        described.append((label or name, kind, unit or units))
        channel = channel.next_sibling("channel")
    described += [("", "", "")] * (count - len(described))
    columns = ([row[i] for row in described] for i in range(3))
    return Header(f"The stream {text(info.name)!r}", info.nominal_srate(), *columns)


def mark_as_playback(info: Any, speed: float, simulated: bool, length: int | None = None) -> None:
    """With the ``length`` in samples, a listener can tell the file's end from a fault."""
    own = info.desc().append_child("rolandic")
    own.append_child_value("playback_speed", repr(speed))
    own.append_child_value("simulated", str(int(simulated)))
    if length is not None:
        own.append_child_value("samples", str(length))


def playback_length(info: Any) -> int | None:
    length = text(info.desc().child("rolandic").child_value, "samples")
    return int(length) if length.isdecimal() else None


def is_simulated(info: Any) -> bool:
    return bool(info.desc().child("rolandic").child_value("simulated") == "1")


def playback_speed(info: Any) -> float | None:
    """How many times faster than recorded Rolandic plays this stream; None for any other."""
    try:
        speed = float(info.desc().child("rolandic").child_value("playback_speed"))
    except ValueError:
        return None
    return speed if 0 < speed < math.inf else None
