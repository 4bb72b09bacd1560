"""``rolandic backup`` and ``restore``."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rolandic_services.cli.options import HomeOption, open_home
from rolandic_services.cli.terminal import warn

if TYPE_CHECKING:
    from rolandic_services.backup import Manifest


def backup(
    out: Annotated[Path, typer.Option(metavar="FILE", help="The archive to write, a ZIP file.")],
    home: HomeOption = None,
) -> None:
    """Write the home's recordings, models and study into one file.

    The hub may go on running.
    """
    from rolandic_services.backup import write_backup
    from rolandic_services.coordinator.database import URL_VARIABLE

    outside = bool(os.environ.get(URL_VARIABLE))
    manifest = write_backup(open_home(home).path, out.expanduser(), outside)
    if outside:
        warn(
            f"The database that {URL_VARIABLE} names is NOT included. It holds the participants "
            "and sessions: back it up with its own tools, such as pg_dump."
        )
    print(f"Wrote and verified {out}: {_contents(manifest)}.")


def restore(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="What `rolandic backup` wrote.")],
    home: HomeOption = None,
) -> None:
    """Restore a backup into an empty home."""
    from rolandic_services.restoring import restore_backup

    place = open_home(home)
    manifest = restore_backup(file.expanduser(), place)
    if manifest.outside_database:
        warn(
            "This study kept its participants and sessions in an outside database, which is NOT "
            "in the backup. Restore that with its own tools."
        )
    print(f"Restored {_contents(manifest)} into {place.path}.")


def _contents(manifest: "Manifest") -> str:
    recordings = sum(name.endswith(".rolandic") for name in manifest.folders)
    size = sum(entry.size for entry in manifest.files.values())
    return (
        f"{len(manifest.files):,} files with {recordings:,} "
        f"{'recording' if recordings == 1 else 'recordings'} ({size / 1e6:,.1f} MB)"
    )
