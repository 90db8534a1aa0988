"""The one way that pmqn compiles a kernel."""

from pmqn.core.jit.digests import package_digest
from pmqn.core.jit.kernels import Compiled, compiled, specialised
from pmqn.core.jit.late import Late

__all__ = ["Compiled", "Late", "compiled", "package_digest", "specialised"]
