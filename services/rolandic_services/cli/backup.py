"""``rolandic backup`` and ``restore``."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rolandic_services.cli.options import HomeOption, open_home
from rolandic_services.cli.terminal import warn

if TYPE_CHECKING:
    from rolandic_services.backup.archive import Manifest

_OUTSIDE = {
    "database_url": ("database", "the participants and sessions"),
    "mlflow_url": ("MLflow server", "the models"),
}


def backup(
    out: Annotated[Path, typer.Option(metavar="FILE", help="The archive to write, a ZIP file.")],
    home: HomeOption = None,
) -> None:
    """Write the home's recordings, models and study into one file.

    The hub may go on running.
    """
    from rolandic_services.backup.writing import write_backup
    from rolandic_services.runtime.settings import variable

    place = open_home(home)
    outside = [name for name in _OUTSIDE if os.environ.get(variable(name))]
    manifest = write_backup(place.path, out.expanduser(), outside)
    _warn_of_outside(manifest, "Back it up")
    print(f"Wrote and verified {out}: {_contents(manifest)}.")


def restore(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="What `rolandic backup` wrote.")],
    home: HomeOption = None,
) -> None:
    """Restore a backup into an empty home."""
    from rolandic_services.backup.restoring import restore_backup

    place = open_home(home)
    manifest = restore_backup(file.expanduser(), place)
    _warn_of_outside(manifest, "Restore it")
    print(f"Restored {_contents(manifest)} into {place.path}.")


def _warn_of_outside(manifest: "Manifest", verb: str) -> None:
    from rolandic_services.runtime.settings import variable

    for name in manifest.outside:
        store, held = _OUTSIDE.get(name, ("store", "some of the study"))
        warn(
            f"The outside {store} that {variable(name)} names is not included. It holds {held}. "
            f"{verb} with its own tools."
        )


def _contents(manifest: "Manifest") -> str:
    recordings = sum(Path(name).match("recordings/*.rolandic") for name in manifest.folders)
    size = sum(entry.size for entry in manifest.files.values())
    return (
        f"{len(manifest.files):,} files with {recordings:,} "
        f"{'recording' if recordings == 1 else 'recordings'} ({size / 1e6:,.1f} MB)"
    )
