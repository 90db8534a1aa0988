"""Where a model's own data put its demands, so that means computed from those can be calibrated there."""

from weakref import WeakKeyDictionary

import pymc as pm
from pytensor.graph.basic import equal_computations

from pmqn.core.types import Tensor
from pmqn.tensor.likelihood.sample import Sample
from pmqn.tensor.network import model_in_context

_samples: WeakKeyDictionary[pm.Model, list[tuple[Tensor, Sample]]] = WeakKeyDictionary()


def note_sample(demands: Tensor, sample: Sample) -> None:
    """`sample` must be data that cannot change."""
    if (model := model_in_context()) is not None:
        _samples.setdefault(model.root, []).append((demands, sample))


def sample_for(demands: Tensor) -> Sample | None:
    """The data of the largest likelihood on these demands, in the model in context."""
    model = model_in_context()
    noted = [] if model is None else _samples.get(model.root, [])
    found = [sample for other, sample in noted if equal_computations([demands], [other], strict_dtype=False)]
    return max(found, key=lambda sample: sample.n_snapshots.sum(), default=None)
