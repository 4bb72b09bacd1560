"""Opening a recording by its path."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from rolandic import limits
from rolandic.errors import RecordingError, RolandicError
from rolandic.events import cut_marker, cut_marker_note
from rolandic.files.archive import RAW_LOG, Archive
from rolandic.files.mne_raw import read_with_mne
from rolandic.files.recording import Recording
from rolandic.files.xdf import read_xdf
from rolandic.signal.channels import relabel
from rolandic.signal.units import require_unit, settle_units

_MNE_SUFFIXES = (".edf", ".bdf", ".gdf", ".vhdr", ".fif", ".fif.gz")
_XDF_SUFFIXES = (".xdf", ".xdfz", ".xdf.gz")
_FORMATS = "EDF, BDF, GDF, BrainVision (.vhdr), FIF, XDF or a .rolandic folder"
_UNIT_SAMPLE_S = 10.0


def read_recording(
    path: str | Path,
    *,
    channels: Sequence[str] | None = None,
    unit: str | None = None,
    stream: str | None = None,
) -> Recording:
    """Read an EDF, BDF, GDF, BrainVision, FIF or XDF file, or a recording of Rolandic's own.

    ``channels`` replaces the file's labels and ``unit`` its units. ``stream`` picks the EEG, by
    name or number, from an XDF file that has several.
    """
    path = _locate(Path(path).expanduser())
    if unit is not None:
        require_unit(unit)
    try:
        if path.is_dir():
            recording = Archive(path).recording()
        elif path.name.lower().endswith(_XDF_SUFFIXES):
            # A damaged value overflows, and is then treated as any other that is not a number.
            with np.errstate(all="ignore"):
                recording = read_xdf(path, stream)
        else:
            recording = read_with_mne(path)
        with (path / RAW_LOG if path.is_dir() else path).open("rb") as file:
            sha256 = hashlib.file_digest(file, "sha256").hexdigest()
    except RolandicError:
        raise
    except FileNotFoundError as error:
        raise RecordingError(
            f"{path.name} needs a file that is missing: {error.filename or error}.",
            "Keep the files of a recording together, under their original names.",
        ) from error
    except PermissionError as error:
        raise RecordingError(f"{path} may not be read.", "Check its permissions.") from error
    except Exception as error:
        # The readers fail on damaged bytes with errors of every type.
        reason = " ".join(str(error).split())[:200] or type(error).__name__
        raise RecordingError(
            f"{path.name} is cut off, damaged, or not what its name says ({reason}).",
            "Copy the file again from the computer that recorded it.",
        ) from error
    if not recording.samples.size:
        raise RecordingError(f"{path.name} holds no samples.", "Copy the file again.")
    limits.require_rate(recording.header.rate_hz, path.name)
    if recording.samples.shape[1:] != (len(recording.header.labels),):
        raise RecordingError(
            f"{path.name} is damaged: its samples do not fit its channels.", "Copy the file again."
        )
    recording = _with_short_markers(recording)
    header = relabel(recording.header, channels)
    opening = recording.samples[: round(_UNIT_SAMPLE_S * header.rate_hz)]
    header, note = settle_units(header, opening, unit)
    notes = [*recording.notes, note] if note else recording.notes
    return replace(recording, header=header, notes=notes, file_sha256=sha256)


def _with_short_markers(recording: Recording) -> Recording:
    if all(len(note.text) <= limits.MARKER_CHARS for note in recording.annotations):
        return recording
    annotations = [replace(note, text=cut_marker(note.text)) for note in recording.annotations]
    notes = [*recording.notes, cut_marker_note(recording.header.name)]
    return replace(recording, annotations=annotations, notes=notes)


def _locate(path: Path) -> Path:
    if (path / RAW_LOG).is_file():
        return path
    if path.is_dir():
        raise RecordingError(f"{path} is a folder.", f"Give a recording: {_FORMATS}.")
    if not path.exists():
        raise RecordingError(f"There is no file {path}.", "Check the path and its spelling.")
    if path.suffix.lower() in {".eeg", ".vmrk"}:
        if path.with_suffix(".vhdr").is_file():
            return path.with_suffix(".vhdr")
        raise RecordingError(
            f"{path.name} is one part of a BrainVision recording, and its header is missing.",
            f"Put {path.stem}.vhdr beside it.",
        )
    if not path.name.lower().endswith(_MNE_SUFFIXES + _XDF_SUFFIXES):
        raise RecordingError(f"{path.name} is not a known kind of recording.", f"Give {_FORMATS}.")
    return path
