"""An append-only file of messages, which a crash can cut short but not spoil.

After the eight bytes ``ROLANDIC`` and a version byte, each frame is the message's length and its
CRC-32, both as little-endian 32-bit numbers, and then the message.
"""

import os
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

from rolandic.errors import FormatError
from rolandic.stream.messages import MESSAGE_FORMAT, Message
from rolandic.stream.topics import MESSAGE_BYTES

_MAGIC = b"ROLANDIC"
_HEAD = _MAGIC + bytes([1])
_FRAME = struct.Struct("<II")


class JournalReader:
    """Iterates over the intact frames. A missing file has none."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.intact_bytes = 0
        self.damaged = False
        """After iteration: whether a whole frame failed its check, which no cut-off explains."""

    def frames(self) -> Iterator[bytes]:
        if not self._path.exists():
            return
        with self._path.open("rb") as file:
            head = file.read(len(_HEAD))
            if not _HEAD.startswith(head):
                raise FormatError(
                    f"{self._path} is not a recording that this Rolandic can read.",
                    "If a newer Rolandic wrote it, upgrade this one.",
                )
            self.intact_bytes = len(head) if head == _HEAD else 0
            while len(prefix := file.read(_FRAME.size)) == _FRAME.size:
                length, checksum = _FRAME.unpack(prefix)
                plausible = 0 < length <= MESSAGE_BYTES
                frame = file.read(length) if plausible else b""
                if not plausible or len(frame) < length or zlib.crc32(frame) != checksum:
                    self.damaged = not plausible or len(frame) == length
                    return
                self.intact_bytes = file.tell()
                yield frame

    def __iter__(self) -> Iterator[Message]:
        return map(MESSAGE_FORMAT.unpack, self.frames())


class JournalWriter:
    """Goes on after the last intact frame. Whatever lay beyond it is kept in a file beside."""

    def __init__(self, path: Path) -> None:
        reader, last = JournalReader(path), None
        for frame in reader.frames():
            last = frame
        self.next_seq = MESSAGE_FORMAT.unpack(last).seq + 1 if last else 0
        path.parent.mkdir(exist_ok=True)
        self._file = path.open("a+b")
        self._file.seek(reader.intact_bytes)
        if rest := self._file.read():
            path.with_name(f"{path.name}.torn-{reader.intact_bytes}").write_bytes(rest)
            self._file.truncate(reader.intact_bytes)
        if reader.intact_bytes == 0:
            self._file.write(_HEAD)
            self.sync()
            _sync_folders(path.parent, path.parent.parent)

    def append(self, seq: int, packed: bytes) -> None:
        self._file.write(_FRAME.pack(len(packed), zlib.crc32(packed)) + packed)
        self.next_seq = seq + 1

    def sync(self) -> None:
        """When this returns, all that was appended survives a power cut."""
        self._file.flush()
        os.fsync(self._file.fileno())

    def close(self) -> None:
        self.sync()
        self._file.close()


def _sync_folders(*folders: Path) -> None:
    """A new file is only safe once its name is."""
    for folder in folders if os.name == "posix" else ():
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
