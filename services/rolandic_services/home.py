"""The folder that holds all of one deployment's state, and who is running in it."""

import os
import socket
import sys
from dataclasses import dataclass
from pathlib import Path

import msgspec
import psutil
from filelock import FileLock

from rolandic.errors import SettingError


class Presence(msgspec.Struct, frozen=True, kw_only=True):
    """A running process. It counts for as long as that very process lives, and no longer."""

    name: str
    pid: int
    started: float
    """With ``pid``, tells the process from a later one that got the same number."""
    metrics_url: str | None = None
    address: str | None = None
    """Where it serves, once it is ready."""
    stages: list[str] = []

    def process(self) -> psutil.Process | None:
        try:
            process = psutil.Process(self.pid)
            same = abs(process.create_time() - self.started) < 2
            return process if same and process.status() != psutil.STATUS_ZOMBIE else None
        except psutil.Error:
            return None


def write_atomically(path: Path, data: bytes) -> None:
    """A reader finds the old content or the new, never a part."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    draft.write_bytes(data)
    draft.replace(path)


@dataclass(frozen=True)
class Home:
    path: Path

    def folder(self, name: str) -> Path:
        folder = self.path / name
        try:
            # EEG is health data: a new home is its owner's alone.
            self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
            folder.mkdir(exist_ok=True)
        except OSError as error:
            raise SettingError(
                f"Cannot use {self.path} as the home: {error.strerror}.",
                "Give a folder that you may write to with --home or ROLANDIC_HOME.",
            ) from error
        return folder

    def recording(self, session: str) -> Path:
        return self.folder("recordings") / f"{session}.rolandic"

    def recordings(self) -> list[Path]:
        """Oldest first, as their names begin with the time."""
        return sorted((self.path / "recordings").glob("*.rolandic"))

    def listener(self, name: str, port: int = 0) -> socket.socket:
        """Listens on loopback: by default where ``name`` did last, for its clients to find it."""
        remembered = self.folder("run") / f"{name}.port"
        bound = socket.socket()
        if sys.platform != "win32":
            bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            bound.bind(("127.0.0.1", port or int(remembered.read_text())))
            bound.listen()
        except (OSError, ValueError, OverflowError) as error:
            bound.close()
            if port:
                raise SettingError(f"Cannot listen on port {port}.", "Choose another.") from error
            bound = socket.create_server(("127.0.0.1", 0))
        remembered.write_text(str(bound.getsockname()[1]))
        return bound

    def log(self, name: str) -> Path:
        return self.folder("logs") / f"{name}.log"

    def lock(self, name: str) -> FileLock:
        return FileLock(self.folder("run") / f"{name}.lock", thread_local=False)

    def announce(
        self,
        name: str,
        pid: int | None = None,
        *,
        metrics_url: str | None = None,
        address: str | None = None,
        stages: list[str] | None = None,
    ) -> None:
        process = psutil.Process(pid)
        presence = Presence(
            name=name,
            pid=process.pid,
            started=process.create_time(),
            metrics_url=metrics_url,
            address=address,
            stages=stages or [],
        )
        write_atomically(self.folder("run") / f"{name}.json", msgspec.json.encode(presence))

    def withdraw(self, name: str) -> None:
        (self.path / "run" / f"{name}.json").unlink(missing_ok=True)

    def present(self) -> dict[str, Presence]:
        found = {}
        for path in sorted((self.path / "run").glob("*.json")):
            try:
                presence = msgspec.json.decode(path.read_bytes(), type=Presence)
            except (OSError, msgspec.DecodeError):
                continue
            if presence.process():
                found[presence.name] = presence
        return found
