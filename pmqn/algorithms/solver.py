"""An algorithm as the rest of pmqn calls it."""

from dataclasses import dataclass

import numpy as np

from pmqn.algorithms import kernel as codes
from pmqn.algorithms.alternatives import advising, exact_is_within_budget, instead
from pmqn.algorithms.kernel import Estimate, Evaluate, Kernel
from pmqn.algorithms.registry import EXACT, GRADIENT, Trait
from pmqn.core.deadline import check_time
from pmqn.core.errors import BudgetError, MethodError, NumericalError
from pmqn.core.network import Network, check_network
from pmqn.core.servers import Servers
from pmqn.core.types import Array

DIFFERENCE_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class Solver:
    """An algorithm made ready for one set of stations, and for populations up to a known size."""

    name: str
    traits: Trait
    servers: Servers
    form: tuple[Kernel, Array] | Evaluate

    @property
    def exact(self) -> bool:
        return EXACT in self.traits

    def require_gradient(self) -> tuple[Kernel, Array]:
        """The kernel and its table."""
        if not isinstance(self.form, tuple):
            raise MethodError(
                f"method={self.name!r} has no analytic gradient, so it works only in log_g and fit_map. "
                "Use method='auto'."
            )
        return self.form

    def value_and_gradient(self, demands: Array, population: Array) -> tuple[float, Array]:
        kernel, table = self.require_gradient()
        jobs = np.array(population, dtype=np.float64)  # copies, as each layout of array is compiled anew
        status, value, gradient = kernel(np.array(demands, order="C"), jobs, self.servers.rates, table)
        if status:
            self.raise_failure(status, demands, population)
        return value, gradient

    def value_and_any_gradient(self, demands: Array, population: Array) -> tuple[float, Array]:
        """Where there is no analytic gradient it is numerical, as in the paper, and 0 at a zero demand."""
        if GRADIENT in self.traits:
            return self.value_and_gradient(demands, population)
        gradient = np.zeros_like(demands)
        for index in zip(*np.nonzero(demands), strict=True):
            shift = np.zeros_like(demands)
            shift[index] = DIFFERENCE_STEP * demands[index]
            above, below = (self.value(demands + sign * shift, population) for sign in (1, -1))
            gradient[index] = (above - below) / (2 * shift[index])
        return self.value(demands, population), gradient

    def throughput_and_queue_length(self, demands: Array, population: Array) -> tuple[Array, Array]:
        """The means for (..., stations, classes) demands. The solver must be for ``Servers.with_delay``."""
        draws = demands.reshape(-1, *demands.shape[-2:])
        each = [self.value_and_gradient(self.servers.pad(draw), population)[1] for draw in draws]
        gradients = np.reshape(each, (*demands.shape[:-2], len(self.servers), -1))
        throughput = gradients[..., self.servers.is_delay.argmax(), :]
        return throughput, demands * gradients[..., : draws.shape[1], :]

    def value(self, demands: Array, population: Array) -> float:
        if isinstance(self.form, tuple):
            return self.value_and_gradient(demands, population)[0]
        check_time()
        busy = population > 0
        if not busy.any():
            return 0.0
        jobs = population[busy].astype(np.int64)
        with advising(self.servers, jobs):
            value = self.form(Network(np.ascontiguousarray(demands[:, busy]), jobs, self.servers))
        if not np.isfinite(value):
            self.raise_failure(codes.OUT_OF_RANGE, demands, population)
        return value if isinstance(value, Estimate) else float(value)

    def raise_failure(self, status: int, demands: Array, population: Array) -> None:
        """Turn a kernel's status into an error that names the cause."""
        check_network(demands.real, population, self.servers)
        advice = instead(self.servers, population)
        if status == codes.TOO_LARGE:
            raise BudgetError(f"method={self.name!r} is over its budget at this population. {advice}")
        if status == codes.NOT_CALIBRATED:
            raise not_calibrated(population)
        exact = "method='exact', or " * exact_is_within_budget(self.servers, population)
        cause = {
            codes.NOT_CONVERGED: f"did not converge. Use {exact}a narrower range of demands.",
            codes.CANCELLED: f"lost its precision to cancellation. {advice}",
            codes.NEGATIVE: f"gave a negative G, as its degree is too low. {advice}",
            codes.OUT_OF_RANGE: "left the floating-point range. Use a narrower range of demands or speeds.",
        }[status]
        raise NumericalError(f"method={self.name!r} {cause}")


def not_calibrated(population: Array) -> MethodError:
    return MethodError(
        f"This method was not calibrated for the population {population.astype(int).tolist()}. "
        "Call pmqn.calibrate with every population that it will meet."
    )
