"""The SMR before the cue against the class before, across participants (Maeder 2012)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from statsmodels.stats.anova import AnovaRM

from rolandic.analysis.prestimulus import CELLS

EFFECTS = ("smr", "previous", "interaction")


@dataclass(frozen=True)
class Anova:
    """F and p for each of ``EFFECTS``, on 1 and ``participants - 1`` degrees of freedom."""

    f: dict[str, float]
    p: dict[str, float]
    participants: int


def anova(cells: np.ndarray) -> Anova:
    """A 2×2 repeated-measures ANOVA of values (participants × ``CELLS``).

    Participants with an empty cell are left out. F and p are NaN with fewer than two, and for an
    effect that is the same in everybody, as at an accuracy of 100%.
    """
    cells = cells[np.isfinite(cells).all(axis=1)]
    f, p = np.full((2, len(EFFECTS)), np.nan)
    if len(cells) >= 2:
        rows = [
            (who, *levels, value)
            for who, values in enumerate(cells)
            for levels, value in zip(CELLS, values, strict=True)
        ]
        frame = pd.DataFrame(rows, columns=["participant", "smr", "previous", "value"])
        with np.errstate(divide="ignore", invalid="ignore"):
            table = AnovaRM(frame, "value", "participant", ["smr", "previous"]).fit().anova_table
        # Without any spread, F is one rounding error over another.
        contrasts = cells @ np.array([[1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]]).T
        varies = np.ptp(contrasts, axis=0) > 1e-9
        f, p = np.where(varies, table[["F Value", "Pr > F"]].to_numpy().T, np.nan)
    return Anova(
        dict(zip(EFFECTS, f.tolist(), strict=True)),
        dict(zip(EFFECTS, p.tolist(), strict=True)),
        len(cells),
    )
