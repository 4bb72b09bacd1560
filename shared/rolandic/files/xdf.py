"""Recordings from XDF, the format of LSL's LabRecorder."""

import gzip
import logging
import logging.handlers
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyxdf

from rolandic.errors import RecordingError, listing
from rolandic.events import marker_text
from rolandic.files.recording import BREAK, Annotation, Recording, cut_off_note
from rolandic.signal.channels import Header

_Stream = dict[str, Any]

_BREAK_S = 1.0


def read_xdf(path: Path, stream: str | None) -> Recording:
    """The file's EEG stream, or the one named or numbered ``stream``, with the file's markers."""
    streams, damaged = _load(path)
    eeg = _pick_eeg(streams, stream, path.name)
    times = eeg["time_stamps"]
    header = _header(eeg, path.name)
    annotations = [Annotation(int(i) + 1, BREAK) for i in np.flatnonzero(np.diff(times) > _BREAK_S)]
    for markers in _marker_streams(streams):
        for time, values in zip(markers["time_stamps"], markers["time_series"], strict=True):
            sample = int(np.searchsorted(times, time - 0.5 / header.rate_hz))
            if sample < len(times) and abs(times[sample] - time) < _BREAK_S:
                annotations.append(Annotation(sample, marker_text(values[0])))
    annotations.sort(key=lambda annotation: annotation.sample)
    recording = Recording(header, np.asarray(eeg["time_series"], np.float32), annotations)
    return replace(recording, notes=[cut_off_note(recording)]) if damaged else recording


def _load(path: Path) -> tuple[list[_Stream], bool]:
    """pyxdf reads what it can of a damaged file, and tells of the damage only in its log."""
    logger = logging.getLogger("pyxdf")
    log = logging.handlers.BufferingHandler(capacity=10**6)
    propagated, logger.propagate = logger.propagate, False
    logger.addHandler(log)
    try:
        with path.open("rb") if path.suffix.lower() == ".xdf" else gzip.open(path) as file:
            streams, _ = pyxdf.load_xdf(file)
    finally:
        logger.removeHandler(log)
        logger.propagate = propagated
    return streams, any(record.levelno >= logging.ERROR for record in log.buffer)


def _text(node: Any, key: str) -> str:
    return str(((node or {}).get(key) or [""])[0] or "").strip()


def _rate_hz(stream: _Stream) -> float:
    return float(_text(stream["info"], "nominal_srate") or 0)


def _describe(stream: _Stream) -> str:
    info = stream["info"]
    return (
        f"{info['stream_id']}: {_text(info, 'name')!r} ({_text(info, 'type')}, "
        f"{_rate_hz(stream):g} Hz, {len(stream['time_stamps'])} samples)"
    )


def _pick_eeg(streams: list[_Stream], wanted: str | None, file: str) -> _Stream:
    signals = [
        stream
        for stream in streams
        if _text(stream["info"], "channel_format") != "string"
        and _rate_hz(stream) > 0
        and len(stream["time_stamps"])
        and wanted in {None, _text(stream["info"], "name"), str(stream["info"]["stream_id"])}
    ]
    typed = [stream for stream in signals if _text(stream["info"], "type").casefold() == "eeg"]
    # Some programs type their EEG "Data"; a counter or a slow sensor is no candidate.
    candidates = typed or [stream for stream in signals if wanted or _rate_hz(stream) >= 100]
    if len(candidates) == 1:
        return candidates[0]
    if candidates:
        raise RecordingError(
            f"{file} holds several EEG streams: {listing(map(_describe, candidates))}.",
            "Pick one with --stream and its number or name.",
        )
    raise RecordingError(
        f"{file} has no {f'stream {wanted!r}' if wanted else 'EEG stream'} with samples. "
        f"Its streams are {listing(map(_describe, streams)) or 'none'}.",
        "If one of them is the EEG, pick it with --stream and its number or name.",
    )


def _marker_streams(streams: list[_Stream]) -> list[_Stream]:
    typed = [stream for stream in streams if "marker" in _text(stream["info"], "type").casefold()]
    return typed or [stream for stream in streams if _rate_hz(stream) == 0]


def _header(stream: _Stream, name: str) -> Header:
    count = stream["time_series"].shape[1]
    description = (stream["info"].get("desc") or [None])[0] or {}
    channels = ((description.get("channels") or [None])[0] or {}).get("channel") or []
    if len(channels) != count:
        channels = [None] * count
    labels, types, units = ([_text(c, key) for c in channels] for key in ("label", "type", "unit"))
    return Header(name, _rate_hz(stream), labels, types, units)
