"""The errors and warnings that pmqn raises."""

import warnings
from inspect import currentframe

_LIBRARIES = ("pmqn", "pymc", "pytensor")


class PmqnError(ValueError):
    """Base of every error that pmqn raises on purpose."""


class InputError(PmqnError):
    """An argument or a file is not valid. The message names the cause and the fix."""


class UnknownName(InputError):
    """An option names a station or a class that the data lack."""

    def __init__(self, message: str, option: str = "", name: str = "") -> None:
        super().__init__(message)
        self.option = option
        self.name = name


class MethodError(PmqnError):
    """The network is valid, but lies outside the chosen method's domain."""


class BudgetError(MethodError):
    """The method would need more time or memory than its stated budget."""


class NumericalError(PmqnError, ArithmeticError):
    """A computation failed to converge or lost its precision."""


class PmqnWarning(UserWarning):
    """A result needs care: a model check failed, or data were left out."""


class ApproximationWarning(PmqnWarning):
    """An approximation of log G may be moving the posterior."""


def warn(message: str, category: type[Warning] = PmqnWarning) -> None:
    """Warn, pointing at the first caller outside pmqn and the libraries that call back into it."""
    frame = currentframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
