"""What differs between PyMC 5 and PyMC 6."""

from typing import Any

import pymc as pm
import pytensor.tensor as pt

IS_PYMC_5 = pm.__version__.startswith("5.")


def draw_seed(rng: Any) -> tuple[Any, Any]:
    """The next state of a symbolic generator, and a random integer from it."""
    if IS_PYMC_5:
        return tuple(pt.random.integers(0, 2**62, rng=rng).owner.outputs)
    return pt.random.integers(0, 2**62, rng=rng, return_next_rng=True)


def set_group(result: Any, name: str, dataset: Any) -> None:
    """Add or replace a group of an InferenceData or a DataTree."""
    if not hasattr(result, "add_groups"):
        result[name] = dataset
    elif name in result:
        setattr(result, name, dataset)
    else:
        result.add_groups({name: dataset})


def get_group(result: Any, name: str) -> Any:
    """A group as a Dataset."""
    group = result[name]
    return group.to_dataset() if hasattr(group, "to_dataset") else group
