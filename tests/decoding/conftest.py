from functools import cache

import pytest

from megbci_gui.decoding.training.fit import train
from tests.decoding.planted import direction_run, grasp_run


@pytest.fixture(scope="session")
def trained():
    """Gives a grasp or direction recipe's decoder for planted data, and a later, short run."""

    @cache
    def decoder_and_run(recipe):
        if recipe.startswith("grasp"):
            return train([grasp_run()], recipe), grasp_run(seed=1, blocks=4)
        return train([direction_run()], recipe), direction_run(seed=1, per_class=3)

    return decoder_and_run
