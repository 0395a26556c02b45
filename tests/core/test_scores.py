import math
from dataclasses import replace

import pytest

from megbci_gui.core.scores import Score

SCORE = Score("accuracy", 0.5, 0.25, 0.013, 0.987, 0.4375, 2)


def test_a_score_from_a_system_that_rounds_otherwise_is_the_same():
    assert SCORE.is_close_to(replace(SCORE, p_value=math.nextafter(0.4375, 0)))


@pytest.mark.parametrize("change", [{"value": 0.500001}, {"p_value": 0.437499}, {"n": 3}])
def test_any_other_change_makes_another_score(change):
    assert not SCORE.is_close_to(replace(SCORE, **change))
