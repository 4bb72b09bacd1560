"""Why a stretch of signal is not to be trusted."""

import enum


class Flag(enum.IntFlag):
    GAP = 1
    """Samples were lost, or were not numbers."""
    ARTIFACT = 2
    """A channel went far beyond its amplitude in training."""
    FLAT = 4
    """A channel has stopped changing: it is loose, or at its rail."""
    SETTLING = 8
    """The filters have only just started."""


def flag_names(flags: int) -> str:
    """For example ``gap artifact``; empty for a clean signal."""
    return " ".join(str(flag.name).lower() for flag in Flag(flags))
