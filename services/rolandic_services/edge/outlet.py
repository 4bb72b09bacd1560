"""The LSL stream from which a presentation program reads decisions."""

import pylsl

from rolandic.signal.channels import Header
from rolandic.stream.messages import Verdict
from rolandic_services import lsl

CHANNELS = ("decision", "smr", "gate", "sample", "flags")


class DecisionOutlet:
    def __init__(self, site: str, classes: tuple[str, str]) -> None:
        name, count = lsl.decisions_name(site), len(CHANNELS)
        # Irregular, because a late decision is left out.
        info = pylsl.StreamInfo(name, "Decisions", count, pylsl.IRREGULAR_RATE, "double64", name)
        lsl.describe(info, Header(name, 0.0, list(CHANNELS), ["misc"] * count, [""] * count))
        named = info.desc().append_child("classes")
        named.append_child_value("negative", classes[0])
        named.append_child_value("positive", classes[1])
        self._outlet = pylsl.StreamOutlet(info)

    def push(self, verdict: Verdict, stamp: float) -> None:
        self._outlet.push_sample([float(getattr(verdict, name)) for name in CHANNELS], stamp)

    def close(self) -> None:
        del self._outlet
