"""Checks what a file's header claims, where MNE would follow it without end or without bound."""

import gzip
import re
import struct
from pathlib import Path

from rolandic import limits

_FIF_TAG = struct.Struct(">iIii")
_FIF_NEXT_FOLLOWS = 0
_MOST_TAG_BYTES = 2**28
_MOST_HEADER_BYTES = 2**22


def check_claims(path: Path) -> None:
    """Raises a ValueError for damage, as the readers themselves do."""
    name = path.name.lower()
    if name.endswith((".fif", ".fif.gz")):
        _check_fif(path)
    elif name.endswith(".vhdr"):
        with path.open("rb") as file:
            header = file.read(_MOST_HEADER_BYTES)
        for count in re.findall(
            rb"(?im)^[ \t]*NumberOfChannels[ \t]*[=:][ \t+]*(\d{1,99})", header
        ):
            limits.require_channels(int(count), path.name)


def _check_fif(path: Path) -> None:
    """A FIF file is a chain of tags. Each gives its size, and where the next one is."""
    with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
        position, seen = 0, set()
        while position >= 0 and position not in seen:
            seen.add(position)
            file.seek(position)
            if len(head := file.read(_FIF_TAG.size)) < _FIF_TAG.size:
                return
            _kind, _type, size, following = _FIF_TAG.unpack(head)
            if not 0 <= size <= _MOST_TAG_BYTES:
                raise ValueError(f"a tag claims {size:,} bytes")
            position = position + len(head) + size if following == _FIF_NEXT_FOLLOWS else following
        if position >= 0:
            raise ValueError("its tags run in a circle")
