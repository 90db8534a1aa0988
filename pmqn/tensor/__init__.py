"""log G as a PyTensor graph: differentiable twice, batched, and compiled on every back end."""

from pmqn.tensor import dispatch as _dispatch  # noqa: F401
from pmqn.tensor.api import log_g, log_g_grad

__all__ = ["log_g", "log_g_grad"]
