"""Reading and checking a study file."""

from importlib import resources
from pathlib import Path

from rolandic.decoders import decoder_names
from rolandic.errors import StudyError
from rolandic.signal.units import microvolts_per
from rolandic.study.blocks import KIND_DEFAULTS, PRESETS, Block
from rolandic.study.conforming import conform, suggestion
from rolandic.study.plan import Study
from rolandic.study.source import MOST_BYTES, Place, Source, decode_text

_IMAGERY_RANGE_S = (1.5, 20.0)
_PAIR_ONLY = {"csp"}


def template() -> str:
    return resources.files(__package__).joinpath("template.yaml").read_text(encoding="utf-8")


def study_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return decode_text(file.read(MOST_BYTES + 1), path.name)
    except OSError as error:
        raise StudyError(
            f"Cannot read {path}: {error.strerror}.", "`rolandic init` writes a study file."
        ) from error


def parse_study(text: str, name: str = "the study file") -> Study:
    source = Source.parse(text, name)
    tree = source.tree
    if not isinstance(tree, dict):
        raise source.error((), "it holds no settings.", "`rolandic init` writes a study file.")
    if str(tree.get("format", 1)).isdecimal() and float(tree.get("format", 1)) > 1:
        raise source.error(("format",), "it is for a newer Rolandic.", "Upgrade this one.")
    if isinstance(blocks := tree.get("blocks"), list):
        classes = tree.get("classes")
        count = len(classes) if isinstance(classes, list) else 2
        tree["blocks"] = [_block(source, b, ("blocks", i), count) for i, b in enumerate(blocks)]
    if isinstance(decoder := tree.get("decoder"), str):
        tree["decoder"] = decoder.casefold()
    study = conform(source, tree, Study, ())
    _check(source, study)
    return study


def _block(source: Source, given: object, place: Place, classes: int) -> Block:
    """A preset's name, a preset with changes, or a block of one's own."""
    given = {"preset": given} if isinstance(given, str) else given
    if not isinstance(given, dict) or not (given.get("preset") or "kind" in given):
        raise source.error(
            place,
            "this block has neither a preset nor a kind.",
            f"Start it with `preset: NAME`, out of {', '.join(PRESETS)}.",
        )
    settings = dict(given)
    preset = settings.pop("preset", None)
    if preset is not None and str(preset) not in PRESETS:
        raise source.error(
            (*place, "preset"), f"there is no preset {preset!r}.", suggestion(str(preset), PRESETS)
        )
    base = PRESETS[preset] if preset else KIND_DEFAULTS.get(str(settings.get("kind")), {})
    if {"trials", "trials_per_class"} <= settings.keys():
        raise source.error((*place, "trials"), "the trials are counted twice.", "Keep one count.")
    merged = {"name": preset or settings["kind"], **base, **settings}
    each = merged.pop("trials_per_class", None)
    block_kind = str(merged["kind"])
    if each is not None and "trials" not in settings:
        # Feedback is given on one pair of classes.
        count = 2 if block_kind == "feedback" else classes
        merged["trials"] = count * conform(source, each, int, (*place, "trials_per_class"))
    block = conform(source, merged, Block, place)
    _check_block(source, block, place)
    return block


def _check_block(source: Source, block: Block, place: Place) -> None:
    def wrong(key: str, cause: str, remedy: str) -> StudyError:
        return source.error((*place, key), cause, remedy)

    if not block.has_trials:
        if block.seconds == 0:
            raise wrong("seconds", f"this {block.kind} block has no length.", "Add `seconds: 120`.")
        if block.trials:
            raise wrong("trials", f"a {block.kind} block has no trials.", "Give `seconds`.")
        return
    if block.trials == 0:
        raise wrong("trials", f"this {block.kind} block has no trials.", "Add `trials: 40`.")
    if block.seconds:
        raise wrong("seconds", f"a {block.kind} block is as long as its trials.", "Give `trials`.")
    if block.cross_s[0] > block.cross_s[1]:
        raise wrong("cross_s", "the shortest cross is longer than the longest.", "Swap them.")
    if (block.cursor_s > 0) != (block.kind == "feedback"):
        raise wrong("cursor_s", "feedback has a cursor, and calibration none.", "Change the kind.")
    if not _IMAGERY_RANGE_S[0] <= block.imagery_s <= _IMAGERY_RANGE_S[1]:
        raise wrong(
            "cue_s",
            f"imagery would last {block.imagery_s:g} s.",
            "Let cue_s and cursor_s add up to {:g} to {:g} s.".format(*_IMAGERY_RANGE_S),
        )
    if block.adapt in {"initial", "both"} and block.adapt_trials >= block.trials:
        raise wrong(
            "trials",
            f"the first {block.adapt_trials} trials set the bias, so none would count.",
            "Add `adapt: none`, or a smaller `adapt_trials`.",
        )


def _check(source: Source, study: Study) -> None:
    if len(set(study.classes)) < len(study.classes):
        raise source.error(("classes",), "a class is named twice.", "Name each once.")
    if study.decoder not in decoder_names():
        remedy = suggestion(study.decoder, decoder_names())
        raise source.error(("decoder",), f"there is no decoder {study.decoder!r}.", remedy)
    if study.decoder in _PAIR_ONLY and len(study.classes) > 2:
        raise source.error(("decoder",), f"{study.decoder} takes two classes.", "Use auto.")
    for label, markers in study.markers.items():
        if label not in study.classes:
            remedy = suggestion(label, study.classes)
            raise source.error(("markers", label), f"{label!r} is not a class.", remedy)
        if not markers or any(study.events[marker] != label for marker in markers):
            cause = f"{label!r} has no marker of its own."
            raise source.error(("markers", label), cause, "Give each class other markers.")
    for name, site in study.sites.items():
        if site.unit is not None and microvolts_per(site.unit) is None:
            cause = f"{site.unit!r} is not a unit of voltage."
            raise source.error(("sites", name, "unit"), cause, "Write V, mV, uV or 0.0298uV.")
    if study.gating.control_share and not study.gating.delay:
        cause = "a control arm needs gated trials to match."
        raise source.error(("gating", "control_share"), cause, "Add `delay: true`.")
