"""What the plug-in interface handed to recipes when it was released, and must go on handing them.

megbci's own code reads none of this.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from megbci_gui.decoding.stream.bad_channels import BadChannelModel
from megbci_gui.decoding.training.artifacts import ArtifactChannels
from megbci_gui.decoding.training.data import TrainingData
from megbci_gui.decoding.training.examples import Examples


@dataclass(frozen=True)
class PluginData(TrainingData):
    """These two are empty in `plan`, which comes before the samples are read."""

    artifacts: Sequence[ArtifactChannels] = ()
    bad_channels: BadChannelModel | None = None


@dataclass(frozen=True)
class PluginExamples(Examples):
    data: PluginData
