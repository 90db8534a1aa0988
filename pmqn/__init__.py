"""Bayesian service demands and capacity predictions for closed queueing networks.

The public interface is the names in ``__all__``, and those of ``pmqn.tensor`` and ``pmqn.plot``.
Every other module is internal. Names load on first use, so that PyMC is imported only by code that
needs it.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "core.errors": (
        "PmqnError InputError MethodError BudgetError NumericalError PmqnWarning ApproximationWarning"
    ),
    "algorithms.api": "log_g log_g_and_grad",
    "algorithms.method": "Method Estimate",
    "solving.performance": "solve Performance",
    "solving.simulation": "sample_states",
    "core.states": "States",
    "readers.api": "read_states",
    "readers.formats.jmva": "read_jmva write_jmva NetworkModel",
    "evidence.snapshots.calibration": "calibrate Calibrated",
    "tensor.distribution": "ClosedNetwork mean_logp",
    "posterior.priors": "DirichletPrior LogNormalPrior",
    "fitting.map": "fit_map MapFit",
    "fitting.sampling": "fit",
    "fitting.model": "build_model",
    "fitting.loo": "log_likelihood",
    "results.info": "FitInfo fit_info",
    "results.storage": "save_fit load_fit",
    "forecasts.prediction": "predict Prediction Measure fitted_network",
    "core.named_networks": "NetworkDraws",
    "forecasts.capacity": "sweep Sweep max_load Capacity",
    "fitting.many.api": "fit_many FitOutcome",
    "results.summary": "summary Summary",
    "report.page": "write_report",
    "demo": "demo_path demo_states demo_measurements",
}
_MODULE_OF = {name: module for module, names in _HOMES.items() for name in names.split()}
_NAMESPACES = ("tensor", "plot")

__all__ = [*_MODULE_OF, *_NAMESPACES]


def __getattr__(name: str) -> Any:
    if name in _NAMESPACES:
        value = import_module(f"pmqn.{name}")
    elif name in _MODULE_OF:
        value = getattr(import_module(f"pmqn.{_MODULE_OF[name]}"), name)
    else:
        raise AttributeError(f"module 'pmqn' has no attribute {name!r}")
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
