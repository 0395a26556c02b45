"""SAM images of each class, and the virtual channels at their peaks (Battapady et al. 2009)."""

from typing import Any

from megbci_gui.analysis.dataset import Dataset, was_trained_on
from megbci_gui.analysis.epochs import band_name
from megbci_gui.analysis.result import Result
from megbci_gui.analysis.sam_images import SamImages
from megbci_gui.core.types import FloatArray
from megbci_gui.decoding.estimators.spatial_filters import Sam, virtual_channels
from megbci_gui.decoding.pipelines.head_model import lead_fields
from megbci_gui.decoding.pipelines.yesno import YesNoOptions
from megbci_gui.decoding.stream.bands import band_basis
from megbci_gui.dsp.anatomy import Anatomy

_USUAL = YesNoOptions()
_BAND = _USUAL.low_hz, _USUAL.high_hz
_EDITING = "In the console, a click adds or removes one."


def sam_slices(dataset: Dataset) -> Result:
    """The decoder's own images if it made them from these recordings, and otherwise new ones."""
    decoder = dataset.decoder
    if not decoder or dataset.options.anatomy or not was_trained_on(decoder, dataset.recordings):
        return _new_images(dataset, None).result()
    state = decoder.state
    # A decoder keeps the beta band last. Given its virtual channels, it images only those.
    channels = 1e3 * state["positions_"][-1] if "positions_" in state else None
    if channels is None or len(state.get("grid_", ())) <= len(channels):
        return _new_images(dataset, channels).result()
    caption = (
        "The decoder's own images and virtual channels (circles): the change in beta power "
        f"from before the cue to its last window. {_EDITING}"
    )
    grid, change = 1e3 * state["grid_"], 100 * state["images_"][-1].astype(float)
    return SamImages(grid, change, decoder.outputs, caption, channels, *_head(dataset)).result()


def _new_images(dataset: Dataset, channels: FloatArray | None) -> SamImages:
    """`channels` are the virtual channels in mm, shape (n, 3); None puts them at the peaks."""
    epochs, timeline, rest = dataset.epochs, dataset.timeline, dataset.rest
    start, seconds = timeline.active[0], timeline.active[1] - timeline.active[0]
    if rest is None:
        # Of one length, or the weights would fit the noise of one window more than the other's.
        seconds = min(seconds, timeline.before)

    def coefficients(start: FloatArray | float) -> FloatArray:
        samples = epochs.cut(start, seconds, slice(None))
        return samples @ band_basis(samples.shape[2], epochs.rate, _BAND)

    active, moving = coefficients(start), epochs.labels != rest
    control = coefficients(-epochs.zeros - seconds) if rest is None else active[~moving]
    dataset.progress(0.95, "Computing the beamformer")
    fields = lead_fields(dataset.head_model, dataset.pool, dataset.layout.names)
    sam = Sam(fields, _USUAL.n_virtual_channels, _USUAL.regularisation)
    found = virtual_channels(sam, control, active[moving], epochs.labels[moving])
    head = dataset.anatomy.name if dataset.anatomy else "a spherical head"
    reference = f"just before {timeline.cue_name}" if rest is None else "rest"
    caption = (
        f"Change in {band_name(_BAND)} power {start:.3g} to {start + seconds:.3g} s after "
        f"{timeline.zero_name}, from {reference}, in {head}. Circles are virtual channels, at "
        f"first {'the peaks' if channels is None else 'those of the decoder'}. {_EDITING}"
    )
    channels = 1e3 * found.positions if channels is None else channels
    classes = tuple(name for index, name in enumerate(dataset.classes) if index != rest)
    grid = 1e3 * fields.positions
    return SamImages(grid, 100 * found.images, classes, caption, channels, *_head(dataset))


def _head(dataset: Dataset) -> tuple[Anatomy | None, dict[str, Any], tuple[str, ...]]:
    options = dataset.head_model.model_dump(mode="json", exclude_defaults=True)
    return dataset.anatomy, options, dataset.head_doubts
