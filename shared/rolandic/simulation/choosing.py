"""A simulated participant's traits, from what a user gives."""

import math
from collections.abc import Mapping

import msgspec

from rolandic.errors import SettingError
from rolandic.simulation.traits import Traits


def choose_traits(given: Mapping[str, object]) -> Traits:
    """The values may be text, as on a command line."""
    for name, value in given.items():
        if name not in Traits.__struct_fields__:
            raise SettingError(
                f"There is no trait {name!r}.", f"Choose {', '.join(Traits.__struct_fields__)}."
            )
        try:
            number = getattr(msgspec.convert({name: value}, Traits, strict=False), name)
        except msgspec.ValidationError:
            number = math.nan
        if not math.isfinite(number) or (name.endswith("_hz") and number <= 0):
            raise SettingError(
                f"The trait {name} is {value!r}.", "Give a number, above zero for a frequency."
            )
    return msgspec.convert(given, Traits, strict=False)
