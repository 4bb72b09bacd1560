"""The course of ``rolandic decode``: check all that can be checked, get a model, then decode."""

import contextlib
import math
import os
import tempfile
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from rolandic.decoders import find_decoder
from rolandic.errors import SettingError, listing
from rolandic.events import classes_of, parse_events, require_classes
from rolandic.files.recording import Recording
from rolandic.models.fit import columns_for
from rolandic.models.model import Model
from rolandic.models.vetting import for_rate
from rolandic.names import name_from, new_session_id
from rolandic.signal.units import require_unit
from rolandic.stream.messages import Verdict
from rolandic.stream.settings import Adaptation, BiasSettings, SessionSettings
from rolandic.training.calibration import Calibration
from rolandic.training.gathering import gather
from rolandic_services.access.invitation import Joining
from rolandic_services.chain.offline import run_offline
from rolandic_services.cli.live import run_edge
from rolandic_services.cli.models import describe, train_and_register
from rolandic_services.cli.options import read_file, split_names
from rolandic_services.cli.terminal import Meter, say, warn
from rolandic_services.edge.feedback.dialogue import Deciding
from rolandic_services.edge.job import Job, Source
from rolandic_services.edge.opening import claim_site
from rolandic_services.edge.results import Results, Summary, prepare_folder, unwritable
from rolandic_services.hub.jars import ensure_jars
from rolandic_services.hub.lease import Lease
from rolandic_services.runtime.home import Home
from rolandic_services.runtime.model_store import open_registry
from rolandic_services.runtime.processes import on_signals
from rolandic_services.runtime.settings import read_settings
from rolandic_services.runtime.status import status_of


@dataclass(frozen=True, kw_only=True)
class Request:
    home: Home
    source: Path | str
    """A file, or the name of an LSL stream."""
    out: Path
    model: str | None
    train: list[Path]
    events: str | None
    decoder: str
    name: str | None
    trial_s: float | None
    markers: str | None
    site: str
    seconds: float | None
    speed: float
    split: bool
    offline: bool
    deciding: Deciding
    adapt: Adaptation
    budget_s: float
    wait_s: float
    channels: str | None
    unit: str | None
    stream: str | None
    network: bool


def run(request: Request, show: Meter) -> Summary:
    events = parse_events(request.events) if request.events else None
    if request.unit is not None:
        require_unit(request.unit)
    recording = _read(request, request.source) if isinstance(request.source, Path) else None
    basis: Model | Calibration
    if request.model:
        basis = open_registry(request.home).load(request.model)
        basis = for_rate(basis, recording.header.rate_hz) if recording else basis
        classes = list(basis.decoder.classes)
    else:
        basis = _calibrate(request, events or {}, recording)
        classes = basis.classes
    settings = SessionSettings(
        events=events or dict(basis.events), bias=BiasSettings(adaptation=request.adapt)
    )
    _check_fit(recording, basis, classes, settings, events_given=events is not None)
    _check_writable(request.out)

    with contextlib.ExitStack() as stack:
        # The hub starts now, while the model trains.
        lease = None if request.offline else stack.enter_context(_hub(request, show))
        model = basis if isinstance(basis, Model) else _train(request, basis, show)
        samples = len(recording.samples) if recording else None
        if request.seconds is not None:
            samples = min(samples or 2**62, math.ceil(request.seconds * model.rate_hz))
        if recording:
            recording = replace(recording, samples=recording.samples[:samples])
        if lease is None and recording:
            return _decode_offline(request, recording, model, settings, show)
        assert lease
        show("Starting the hub")
        # A participant is not kept waiting for a hub that has lost its broker.
        if recording or request.deciding == "hub" or not lease.has_been_ready():
            lease.await_ready()
        (joining := Joining(str(request.home.path), request.site)).invitation()
        job = Job(
            joining=joining,
            session=new_session_id(request.site, time.time()),
            deciding=request.deciding,
            source=_source(request),
            model=model,
            settings=settings,
            budget_s=request.budget_s,
            out=str(request.out.resolve()),
            samples=samples,
        )
        if request.split and any(len(p.stages) > 1 for p in status_of(request.home).processes):
            warn("--split has no effect: this home's hub is already running, with one worker.")
        return run_edge(request.home, job, recording, request.speed, show)


def _read(request: Request, path: Path) -> Recording:
    return read_file(path, request.channels, request.unit, request.stream)


def _calibrate(request: Request, events: dict[str, str], tested: Recording | None) -> Calibration:
    find_decoder(request.decoder)
    # --channels and --unit describe the source, and files are trained on as they are, unless the
    # source is a file too and so likely from the same amplifier.
    recordings = [_read(request, path) if tested else read_file(path) for path in request.train]
    if tested and tested.signal_sha256() in {each.signal_sha256() for each in recordings}:
        warn(f"{tested.header.name} is among the training files, so its accuracy will flatter.")
    return gather(recordings, events, request.trial_s)


def _check_fit(
    recording: Recording | None,
    basis: Model | Calibration,
    classes: list[str],
    settings: SessionSettings,
    events_given: bool,
) -> None:
    if not set(classes) <= set(classes_of(settings.events)):
        raise SettingError(
            f"The model separates {' and '.join(classes)}, "
            f"but --events names {listing(classes_of(settings.events))}.",
            "Map the markers to the model's classes, or train a model for these.",
        )
    if recording is None:
        return
    columns_for(recording.header, basis.rate_hz, basis.channels)
    if not recording.cues(settings.events):
        markers = [note.text for note in recording.annotations]
        if events_given and len(set(markers)) > 1:
            require_classes(markers, settings.events, classes, recording.header.name)
        warn(
            f"{recording.header.name} has no marker {listing(map(repr, settings.events))}, so no "
            f"trials are scored. Its markers: {listing(map(repr, sorted(set(markers)))) or 'none'}."
        )
    elif missing := set(classes) - {cue.label for cue in recording.cues(settings.events)}:
        warn(f"{recording.header.name} has no cue for {listing(missing)}. Is --events right?")


def _check_writable(out: Path) -> None:
    try:
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()
    except OSError as error:
        raise unwritable(out, error) from error


@contextlib.contextmanager
def _hub(request: Request, show: Meter) -> Iterator[Lease]:
    home = request.home
    with claim_site(home, request.site):
        if status_of(home).hub_pid is None and read_settings().kafka is None:
            ensure_jars(show)
        with Lease(home, request.split) as lease:
            try:
                yield lease
            finally:
                # Another Ctrl-C must not leave the hub behind.
                on_signals(lambda: None)
                show("Finishing")


def _train(request: Request, calibration: Calibration, show: Meter) -> Model:
    name = request.name or name_from(request.train[0].stem)
    trained = train_and_register(request.home, calibration, request.decoder, name, show)
    say(describe(trained))
    return trained.training.model


def _source(request: Request) -> Source:
    if isinstance(request.source, Path):
        # A name of its own, so that two homes can play the same file side by side.
        name = f"rolandic-{request.site}-eeg-{os.getpid()}"
        return Source(name=name, network=request.network, wait_s=60.0)
    return Source(
        name=request.source,
        markers=request.markers,
        channels=split_names(request.channels),
        unit=request.unit,
        network=request.network,
        wait_s=request.wait_s,
    )


def _decode_offline(
    request: Request, recording: Recording, model: Model, settings: SessionSettings, show: Meter
) -> Summary:
    stop = threading.Event()
    on_signals(stop.set)
    if kept := prepare_folder(request.out):
        warn(f"Earlier results have moved to {kept}.")
    samples = len(recording.samples)
    try:
        results = Results(request.out, model, settings)
        for output in run_offline(recording, model, settings):
            if isinstance(output, Verdict):
                results.verdict(output, None, shown=False)
                show("Decoding", output.sample, len(recording.samples))
            else:
                results.event(output)
            if stop.is_set():
                samples = results.answered
                break
        return results.finish(samples, complete=True, simulated=recording.simulated)
    except OSError as error:
        raise unwritable(request.out, error) from error
