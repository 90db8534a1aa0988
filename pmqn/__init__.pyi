from . import plot as plot, tensor as tensor
from .algorithms.api import log_g as log_g, log_g_and_grad as log_g_and_grad
from .algorithms.kernel import Estimate as Estimate
from .algorithms.method import Method as Method
from .core.errors import (
    ApproximationWarning as ApproximationWarning,
    BudgetError as BudgetError,
    InputError as InputError,
    MethodError as MethodError,
    NumericalError as NumericalError,
    PmqnError as PmqnError,
    PmqnWarning as PmqnWarning,
)
from .core.load_test import LoadTest as LoadTest
from .core.named_networks import NetworkDraws as NetworkDraws, NetworkModel as NetworkModel
from .core.states import States as States
from .demo import (
    demo_load_test as demo_load_test,
    demo_measurements as demo_measurements,
    demo_path as demo_path,
    demo_states as demo_states,
)
from .evidence.snapshots.calibration import Calibrated as Calibrated, calibrate as calibrate
from .fitting.api import (
    build_model as build_model,
    fit as fit,
    fit_map as fit_map,
    log_likelihood as log_likelihood,
    posterior_predictive as posterior_predictive,
)
from .fitting.many.api import FitOutcome as FitOutcome, fit_many as fit_many
from .forecasts.capacity import Capacity as Capacity, max_load as max_load
from .forecasts.comparisons.api import compare as compare
from .forecasts.comparisons.result import Comparison as Comparison
from .forecasts.predict import predict as predict
from .forecasts.prediction import Measure as Measure, Prediction as Prediction
from .forecasts.sizing import Sizing as Sizing, min_servers as min_servers
from .forecasts.sweep import Sweep as Sweep, sweep as sweep
from .posterior.priors import DirichletPrior as DirichletPrior, LogNormalPrior as LogNormalPrior
from .readers.api import read_states as read_states
from .readers.formats.jmva import read_jmva as read_jmva, write_jmva as write_jmva
from .readers.load_tests.api import read_load_test as read_load_test
from .report.page import write_report as write_report
from .results.api import (
    fit_info as fit_info,
    fitted_network as fitted_network,
    load_fit as load_fit,
    save_fit as save_fit,
    summary as summary,
)
from .results.info import FitInfo as FitInfo
from .results.load_test_info import LoadTestInfo as LoadTestInfo
from .results.map_fit import MapFit as MapFit
from .results.summary import Summary as Summary
from .solving.performance import Performance as Performance, solve as solve
from .solving.simulation import sample_states as sample_states
from .tensor.likelihood.correlation import Correlation as Correlation
from .tensor.likelihood.distribution import ClosedNetwork as ClosedNetwork
from .tensor.likelihood.means import mean_logp as mean_logp

__version__: str
