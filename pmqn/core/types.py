"""The types of pmqn's arguments and results."""

import os
import sys
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, NewType, Protocol, TypeAlias, TypedDict

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    from pandas import DataFrame as DataFrame
    from pytensor.tensor.variable import TensorVariable as Tensor
    from xarray import Dataset as Dataset

    if sys.version_info >= (3, 12):  # where pip installs PyMC 6
        from xarray import DataTree as ArviZFit
    else:
        from arviz import InferenceData as ArviZFit
else:  # importing these would take longer than a MAP fit does
    DataFrame, Tensor, Dataset, ArviZFit = (
        NewType(name, object) for name in ("DataFrame", "TensorVariable", "Dataset", "ArviZFit")
    )


class SupportsArray(Protocol):
    """A NumPy array or number, or a pandas or xarray object."""

    def __array__(self) -> Any: ...


class SupportsColumns(Protocol):
    """A pandas, Polars or Arrow table."""

    @property
    def columns(self) -> Any: ...


Array = NDArray[Any]
TensorLike: TypeAlias = ArrayLike | Tensor | Sequence["TensorLike"]
FilePath = str | os.PathLike[str]
Seed = int | np.integer | np.random.SeedSequence | np.random.Generator | None
Names = str | Sequence[str]
Numbers = float | Sequence[float | None] | Mapping[str, float | None] | SupportsArray
"""One number per class or per station: in order, by name, or one for all."""
NumberTable = float | Sequence[Numbers] | Mapping[str, Numbers] | SupportsArray
"""`Numbers` by class, for each station."""
ServerEntry = float | Sequence[float] | SupportsArray
ServerList = Sequence[ServerEntry] | SupportsArray
NamedEntry = ServerEntry | Literal["infer"] | None
NamedServers = Sequence[NamedEntry] | Mapping[str, NamedEntry] | SupportsArray
TensorServerList: TypeAlias = Sequence[ServerEntry | TensorLike] | SupportsArray
"""A `ServerList` in which an entry may be a tensor: a real number of servers, or a vector of speeds."""
TensorServersLike: TypeAlias = TensorServerList | Mapping[str, ServerEntry | TensorLike]
NamedTensors: TypeAlias = TensorLike | Mapping[str, "NamedTensors"]
"""In order, or as a dict by class or by station."""
MethodName = Literal[
    "auto", "exact", "le", "le-a", "ls", "cub", "gj", "ca", "spa", "ray", "explicit", "recal", "mom", "lti",
    "mci", "te", "pan", "eoa", "nog",
]  # fmt: skip


class GradientOptions(TypedDict, total=False):
    """The options of the methods that have an analytic gradient."""

    degree: int | None
    epsilon: float


class MethodOptions(GradientOptions, total=False):
    formula: Literal["classes", "stations", "single"] | None
    max_error: float
    min_rate: float | None
    rng: Seed
    samples: int
    step: float
    tolerance: float
