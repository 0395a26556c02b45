"""Fit and run the cleaning on an MNE recording."""

import json

import numpy as np

from megbci_gui.config.paradigm import Cleaning
from megbci_gui.dsp.cleaning import CleaningModel, fit_cleaning


def fit(raw, files=(), **settings):
    def chunks():
        return iter(np.array_split(raw.get_data(), 7, axis=1))

    return fit_cleaning(Cleaning(**settings), raw.info, chunks, 60, *files)


def pushed(model, raw, outputs=None, size=29):
    cleaner, data = model.start(raw.info, outputs), raw.get_data()
    return np.hstack([cleaner.push(data[:, i : i + size]) for i in range(0, raw.n_times, size)])


def reloaded(model):
    values, arrays = model.to_state()
    return CleaningModel.from_state(json.loads(json.dumps(values)), arrays)


def assert_close(actual, expected, tolerance=1e-6):
    """Each channel agrees to a small share of its own size."""
    errors = np.abs(actual - expected).max(axis=1) / np.abs(expected).max(axis=1)
    assert errors.max() < tolerance
