"""``rolandic train`` and ``models``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rolandic.decoders import DEFAULT_DECODER, find_decoder
from rolandic.names import require_name
from rolandic_services.cli import options
from rolandic_services.cli.terminal import Meter, meter, print_json, print_table, warn

if TYPE_CHECKING:
    from rolandic.models.registry import Registry
    from rolandic.training.calibration import Calibration
    from rolandic.training.train import Training
    from rolandic_services.home import Home


def open_registry(home: "Home") -> "Registry":
    from rolandic.models.registry import Registry

    return Registry(home.folder("mlflow"))


def train_and_register(
    home: "Home", calibration: "Calibration", decoder: str, name: str, show: Meter
) -> "Training":
    from dataclasses import replace

    from rolandic.training.train import train_model

    training = train_model(calibration, decoder, show)
    for note in training.notes:
        warn(note)
    show("Registering the model in MLflow")
    from rolandic.training.provenance import classifier_provenance

    model = open_registry(home).register(name, training.model, classifier_provenance(training))
    return replace(training, model=model)


def describe(training: "Training") -> str:
    model, validation = training.model, training.validation
    above = validation.accuracy > validation.chance_threshold
    return (
        f"Registered {model.name} version {model.version} ({model.decoder.kind}, "
        f"{' against '.join(model.decoder.classes)}).\n"
        f"Cross-validated accuracy {validation.accuracy:.0%} over {len(validation.trials)} trials, "
        f"{validation.scheme}: {'above' if above else 'NOT above'} "
        f"the chance threshold of {validation.chance_threshold:.0%}."
    )


def train(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Recordings with cues.")],
    events: options.EventsOption,
    name: Annotated[str, typer.Option("--name", metavar="NAME", help="The model's name.")],
    decoder: options.DecoderOption = DEFAULT_DECODER,
    trial_seconds: options.TrialOption = None,
    channels: options.ChannelsOption = None,
    unit: options.UnitOption = None,
    stream: options.StreamOption = None,
    as_json: options.JsonOption = False,
    home: options.HomeOption = None,
) -> None:
    """Train a model on recordings, and register it as the next version of NAME."""
    require_name(name, "model")
    place = options.open_home(home)
    place.folder("mlflow")
    with meter() as show:
        show("Reading the recordings")
        from rolandic.events import parse_events
        from rolandic.training.gathering import gather

        mapping = parse_events(events)
        find_decoder(decoder)
        recordings = [options.read_file(path, channels, unit, stream) for path in files]
        calibration = gather(recordings, mapping, trial_seconds)
        training = train_and_register(place, calibration, decoder, name, show)
    model, validation = training.model, training.validation
    simulated = any(recording.simulated for recording in recordings)
    if not as_json:
        print(describe(training) + (" The data is simulated." if simulated else ""))
        return
    print_json(
        {
            "model": model.name,
            "version": model.version,
            "accuracy": validation.accuracy,
            "chance_threshold": validation.chance_threshold,
            "trials": len(validation.trials),
            "validation": validation.scheme,
            "decoder": model.decoder.kind,
            "classes": model.decoder.classes,
            "choices": training.choices,
            "simulated": simulated,
            "notes": training.notes,
            "tracking_uri": open_registry(place).uri,
        }
    )


def models(as_json: options.JsonOption = False, home: options.HomeOption = None) -> None:
    """List the registered models and their versions."""
    registry = open_registry(options.open_home(home))
    entries = [entry for name in registry.names() for entry in registry.entries(name)]
    if as_json:
        print_json({"tracking_uri": registry.uri, "models": entries})
    elif not entries:
        print("There are no models in this home. `rolandic train` makes one.")
    else:
        rows: list[list[object]] = [
            [
                f"{entry.name}:{entry.version}",
                entry.parameters.get("decoder", entry.kind),
                f"{entry.scores['accuracy']:.0%}" if "accuracy" in entry.scores else "",
                f"{entry.scores.get('trials', 0):.0f}",
                entry.parameters.get("rate_hz", ""),
                "simulated" if entry.tags.get("simulated") == "true" else "recorded",
                ",".join(entry.aliases),
            ]
            for entry in entries
        ]
        print_table(["model", "kind", "accuracy", "trials", "Hz", "data", "aliases"], rows)
        print(f"\nMLflow tracking URI: {registry.uri}")
