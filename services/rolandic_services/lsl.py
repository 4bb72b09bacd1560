"""How far LSL reaches, and how a header is written into and read from a stream's description."""

import os
from pathlib import Path
from typing import Any

import pylsl

from rolandic.signal.channels import Header

_QUIET = "[log]\nlevel = -3\n"
THIS_MACHINE = (
    f"{_QUIET}[ports]\nIPv6 = disable\n"
    "[multicast]\nResolveScope = machine\nListenAddress = 127.0.0.1\n"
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


def header_of(info: Any) -> Header:
    """From a stream's full description. What it does not say is left empty."""
    described = []
    channel = info.desc().child("channels").child("channel")
    while not channel.empty():
        label = channel.child_value("label") or channel.child_value("name")
        described.append((label, channel.child_value("type"), channel.child_value("unit")))
        channel = channel.next_sibling("channel")
    count = info.channel_count()
    described = (described + [("", "", "")] * count)[:count]
    labels, types, units = ([text.strip() for text in row] for row in zip(*described, strict=True))
    return Header(f"The stream {info.name()!r}", info.nominal_srate(), labels, types, units)


def mark_as_playback(info: Any, speed: float, simulated: bool) -> None:
    own = info.desc().append_child("rolandic")
    own.append_child_value("playback_speed", repr(speed))
    own.append_child_value("simulated", str(int(simulated)))


def is_simulated(info: Any) -> bool:
    return bool(info.desc().child("rolandic").child_value("simulated") == "1")


def playback_speed(info: Any) -> float | None:
    """How many times faster than recorded Rolandic plays this stream; None for any other."""
    try:
        speed = float(info.desc().child("rolandic").child_value("playback_speed"))
    except ValueError:
        return None
    return speed if speed > 0 else None
