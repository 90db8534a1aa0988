"""Bayesian service demands and capacity predictions for closed queueing networks.

The public interface is the names in ``__all__``, and those of ``pmqn.tensor`` and ``pmqn.plot``.
Every other module is internal. Names load on first use, so that PyMC is imported only by code that
needs it.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "errors": (
        "PmqnError InputError MethodError BudgetError NumericalError PmqnWarning ApproximationWarning"
    ),
    "constants.api": "log_g log_g_and_grad",
    "constants.method": "Method Estimate",
    "performance": "solve Performance",
    "simulate": "sample_states",
    "data.states": "States",
    "data.read": "read_states",
    "data.jmva": "read_jmva write_jmva NetworkModel",
    "likelihood.calibration": "calibrate Calibrated",
    "distribution": "ClosedNetwork mean_logp",
    "inference.priors": "DirichletPrior LogNormalPrior",
    "inference.map": "fit_map MapFit",
    "inference.posterior": "fit",
    "inference.model": "build_model",
    "inference.pointwise": "log_likelihood",
    "inference.record": "FitInfo fit_info",
    "inference.storage": "save_fit load_fit",
    "inference.prediction": "predict Prediction Measure fitted_network",
    "inference.network_draws": "NetworkDraws",
    "inference.capacity": "sweep Sweep max_load Capacity",
    "inference.batch": "fit_many FitOutcome",
    "report.summary": "summary Summary",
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
