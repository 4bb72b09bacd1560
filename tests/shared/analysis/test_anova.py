import numpy as np
import pytest
from scipy import stats

from rolandic.analysis.anova import EFFECTS, anova

CONTRASTS = {"smr": [1, 1, -1, -1], "previous": [1, -1, 1, -1], "interaction": [1, -1, -1, 1]}


@pytest.mark.parametrize("planted", EFFECTS)
def test_each_effect_is_told_from_the_others(planted):
    cells = np.random.default_rng(3).normal(0.7, 0.03, (12, 4))
    cells += 0.03 * np.array(CONTRASTS[planted])
    result = anova(cells)
    assert [effect for effect in EFFECTS if result.p[effect] < 0.01] == [planted]
    assert result.f[planted] == pytest.approx(
        stats.ttest_1samp(cells @ CONTRASTS[planted], 0)[0] ** 2
    )


def test_a_participant_with_an_empty_cell_is_left_out():
    cells = np.random.default_rng(0).random((4, 4))
    assert anova(np.vstack([cells, [0.9, np.nan, 0.5, 0.5]])) == anova(cells)


def test_perfect_accuracy_gives_no_verdict():
    assert np.isnan(list(anova(np.ones((5, 4))).p.values())).all()
