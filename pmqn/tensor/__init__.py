"""log G and a network's means as PyTensor graphs: differentiable, batched, and compiled on every back end."""

from pmqn.tensor import dispatch as _dispatch  # noqa: F401
from pmqn.tensor.api import log_g, log_g_grad
from pmqn.tensor.performance import TensorPerformance, solve

__all__ = ["TensorPerformance", "log_g", "log_g_grad", "solve"]
