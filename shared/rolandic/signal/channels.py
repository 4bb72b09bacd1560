"""Finding channels by name, however an amplifier spells them."""

import re
from collections.abc import Sequence

import msgspec

from rolandic import limits
from rolandic.errors import FormatError, ModelError, listing

_RENAMED = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_REFERENCE = re.compile(r"[-_ :](REF|LE|AR|AVG|CAR|A1|A2|M1|M2|A1A2)$")
_NOT_EEG = re.compile(
    r"EOG|ECG|EKG|EMG|GSR|PPG|TRIG|TRG|STATUS|STIM|^STI\b|MARKER|EVENT|COUNTER|PACKET|TIME"
    r"|AUX|^EXG|^ACC|GYRO|BATTERY|RESP|TEMP|VALID|^SAMPLE|^SEQ|INDEX|INTERPOLATED|^IMP|^QUAT"
    r"|^[XYZ]([-_ ]?DIR)?$"
)


class Header(msgspec.Struct, frozen=True):
    """What a stream or a recording says about its signal. The lists have one entry a channel."""

    name: str
    rate_hz: float
    labels: list[str]
    types: list[str]
    units: list[str]

    def __post_init__(self) -> None:
        """Files, live streams and messages all pass here."""
        name = self.name[: limits.LABEL_CHARS]
        limits.require_channels(len(self.labels), name)
        # By LSL's convention, a stream of events has the rate zero.
        if self.rate_hz:
            limits.require_rate(self.rate_hz, name)
        if not len(self.labels) == len(self.types) == len(self.units):
            raise FormatError(
                f"{name} does not give each channel one label, type and unit.",
                "Use an intact copy.",
            )
        longest = max((*self.labels, *self.types, *self.units), key=len, default="")
        if len(longest) > limits.LABEL_CHARS:
            raise limits.LimitError(
                f"{name} describes a channel with {len(longest):,} characters "
                f"({longest[:20]!r}...), and the limit is {limits.LABEL_CHARS}.",
                "Shorten it in the program that records.",
            )


def channel_key(label: str) -> str:
    """One spelling for each electrode: ``Fc3.`` gives FC3, ``EEG T5-REF`` gives P7."""
    key = re.sub(r"^EEG[-_ :]*(?=[A-Z])", "", label.upper().strip(" ."))
    key = _REFERENCE.sub("", key).strip(" .")
    return _RENAMED.get(key, key)


def eeg_columns(header: Header) -> list[int]:
    """The channels that neither their type nor their name marks as something other than EEG."""
    return [
        column
        for column, (label, kind) in enumerate(zip(header.labels, header.types, strict=True))
        if kind.casefold() in {"", "eeg", "data"} and not _NOT_EEG.search(label.upper())
    ]


def find_channels(header: Header, wanted: Sequence[str]) -> list[int]:
    """The column of each wanted channel."""
    if not any(header.labels):
        raise ModelError(
            f"{header.name} has no channel labels, so the model's channels cannot be found.",
            "Name them in order with --channels, for example --channels C3,Cz,C4.",
        )
    keys = [channel_key(label) for label in header.labels]
    if missing := [name for name in wanted if channel_key(name) not in keys]:
        raise ModelError(
            f"{header.name} lacks channels that the model needs: {listing(missing)}. "
            f"It has {listing(header.labels)}.",
            "Train a model on a recording from this cap, or correct the labels with --channels.",
        )
    if doubled := [name for name in wanted if keys.count(channel_key(name)) > 1]:
        raise ModelError(
            f"{header.name} has more than one channel named {listing(doubled)}.",
            "Give each channel a name of its own with --channels.",
        )
    return [keys.index(channel_key(name)) for name in wanted]


def relabel(header: Header, labels: Sequence[str] | None) -> Header:
    """The header with the labels that a user gave, if any."""
    if labels is None:
        return header
    if len(labels) != len(header.labels):
        raise ModelError(
            f"--channels names {len(labels)} channels, but {header.name} has {len(header.labels)}.",
            "Name every channel, in the order of the signal.",
        )
    return msgspec.structs.replace(header, labels=list(labels))
