"""Gated against control trials."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from statsmodels.stats.proportion import confint_proportions_2indep, proportion_confint

from rolandic.study.records import TrialRecord


@dataclass(frozen=True)
class Score:
    trials: int
    correct: int
    accuracy: float
    interval: tuple[float, float]
    """Wilson's, at 95%."""
    mean_wait_s: float
    bits_per_minute: float


@dataclass(frozen=True)
class Comparison:
    gated: Score
    control: Score
    gain: float
    interval: tuple[float, float]
    """Of the gain in accuracy: Newcombe's, at 95%."""


def bits_per_trial(accuracy: float) -> float:
    """Wolpaw's measure for two classes; nothing at or under chance."""
    if accuracy <= 0.5:
        return 0.0
    return 1 + sum(p * math.log2(p) for p in (accuracy, 1 - accuracy) if p > 0)


def score(trials: Sequence[TrialRecord]) -> Score | None:
    """An abstained trial sends no bits, but takes its time."""
    counted = [trial for trial in trials if trial.counts]
    if not counted:
        return None
    correct = sum(trial.correct for trial in counted)
    accuracy = correct / len(counted)
    minutes = sum(t.duration_s for t in trials if t.counts or t.excluded == "abstained") / 60
    low, high = proportion_confint(correct, len(counted), method="wilson")
    return Score(
        len(counted),
        correct,
        accuracy,
        (float(low), float(high)),
        sum(trial.wait_s for trial in counted) / len(counted),
        bits_per_trial(accuracy) * len(counted) / minutes if minutes else 0.0,
    )


def compare_arms(trials: Sequence[TrialRecord]) -> Comparison | None:
    """By the arm that a trial was assigned to, also where its gate never opened."""
    gated, control = (score([t for t in trials if t.arm == arm]) for arm in ("gated", "control"))
    if gated is None or control is None:
        return None
    low, high = confint_proportions_2indep(
        gated.correct, gated.trials, control.correct, control.trials, method="newcomb"
    )
    return Comparison(gated, control, gated.accuracy - control.accuracy, (float(low), float(high)))
