"""Reading ``--trait NAME=X``."""

import math

from rolandic.errors import SettingError
from rolandic.simulation.traits import Traits


def parse_traits(pairs: list[str]) -> Traits:
    values = {}
    for name, _, text in (pair.partition("=") for pair in pairs):
        if name not in Traits.__struct_fields__:
            raise SettingError(
                f"There is no trait {name!r}.", f"Choose {', '.join(Traits.__struct_fields__)}."
            )
        try:
            values[name] = float(text)
        except ValueError:
            values[name] = math.nan
        if not math.isfinite(values[name]) or (name.endswith("_hz") and values[name] <= 0):
            raise SettingError(
                f"The trait {name} is {text!r}.", "Give a number, above zero for a frequency."
            )
    return Traits(**values)
