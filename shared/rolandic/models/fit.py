"""Whether a signal fits a model."""

import math

from rolandic.errors import ModelError
from rolandic.signal.channels import Header, find_channels


def columns_for(header: Header, rate_hz: float, channels: list[str]) -> list[int]:
    """Where a model's channels are in a signal. Refuses a signal that does not fit."""
    if not same_rate(header.rate_hz, rate_hz):
        raise ModelError(
            f"{header.name} is sampled at {header.rate_hz:g} Hz, "
            f"but the model is for {rate_hz:g} Hz.",
            f"Record at {rate_hz:g} Hz, or train a model on recordings at {header.rate_hz:g} Hz.",
        )
    return find_channels(header, channels)


def same_rate(a_hz: float, b_hz: float) -> bool:
    """Files store a rate with rounding, so 512 Hz may come back as 512.03."""
    return math.isclose(a_hz, b_hz, rel_tol=1e-3)
