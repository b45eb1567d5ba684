"""The exceptions that Wattcast raises on purpose.

Their messages are written for the user: each says what was found, where, and what to do about it.
"""

from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from pydantic import ValidationError

# Why a message was rejected. The values are published, and
# `docs/reference/messages.md` explains them.
RejectionReason = Literal[
    "undecodable",
    "invalid",
    "not_finite",
    "no_offset",
    "off_grid",
    "too_large",
    "too_old",
    "too_far_ahead",
    "too_many",
    "mismatch",
    "wrong_key",
    "wrong_partition",
    "set_aside",
    "framed",
    "failed",
]


class WattcastError(Exception):
    """Base class of every error that Wattcast raises on purpose.

    Examples
    --------
    >>> import wattcast
    >>> try:
    ...     wattcast.mae([], [])
    ... except wattcast.WattcastError as error:
    ...     print(error)
    there is no pair of an actual value and a forecast
    """


class SettingsError(WattcastError, ValueError):
    """Raised when a setting is unknown, out of range, or in conflict with another.

    Examples
    --------
    >>> import wattcast
    >>> try:
    ...     wattcast.IESVR(nodes=0)
    ... except wattcast.SettingsError as error:
    ...     print(error)
    nodes must be above zero, and is 0
    """


class InputError(WattcastError, ValueError):
    """Raised when a file, a data frame or an argument cannot be used as it is.

    Examples
    --------
    >>> import wattcast
    >>> try:
    ...     wattcast.mae([1, 2], [1, 2, 3])
    ... except wattcast.InputError as error:
    ...     print(error)
    there are (2,) actual values and (3,) forecasts
    """


class StateError(WattcastError):
    """Raised when stored state is damaged, is too new, or does not fit the settings.

    Examples
    --------
    >>> import wattcast
    >>> issubclass(wattcast.StateError, wattcast.WattcastError)
    True
    """


class NewerFormatError(StateError):
    """Raised when stored state was written by a later release, in a format unknown to this one."""


class BrokerError(WattcastError):
    """Raised when the Kafka broker cannot be reached, or its topics are not safe to use."""


class PermanentBrokerError(BrokerError):
    """A broker error that no retry can fix: a setting, a permission or a topic has to change."""


class RejectedError(InputError):
    """Raised when one message is rejected. The message has changed no state.

    Parameters
    ----------
    reason : str
        A short code for programs, such as ``"too_old"``. Also an attribute.
    detail : str
        An explanation for people, which is the error's message. Also an attribute.

    Examples
    --------
    >>> error = RejectedError("too_many", "more than 100 inputs at one station")
    >>> error.reason, str(error)
    ('too_many', 'more than 100 inputs at one station')
    """

    def __init__(self, reason: RejectionReason, detail: str) -> None:
        """Store the reason and the detail."""
        super().__init__(detail)
        self.reason = reason
        self.detail = detail

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        """Pickle both arguments. By default an exception would be rebuilt from `detail` alone."""
        return type(self), (self.reason, self.detail)


def describe_validation_error(error: "ValidationError") -> str:
    """Describe the first problem in a pydantic error as one line, ``field.path: problem``.

    The rejected input is left out, because it may be a secret.
    """
    problem = error.errors(include_input=False, include_url=False)[0]
    field_path = ".".join(str(step) for step in problem["loc"])
    message = problem["msg"].removeprefix("Value error, ")
    if problem["type"] == "extra_forbidden":
        message = "there is no such setting"
    return f"{field_path}: {message}" if field_path else message


class ProcessingError(WattcastError):
    """Raised when the engine meets an unexpected error, which is its `__cause__`, for one meter.

    Unlike a `RejectedError`, it may leave that meter half changed, so the engine must be discarded.

    Attributes
    ----------
    meters : tuple of str
        The meter or portfolio, or all the meters of a batch that was being learned together.
    epoch_s : int
        The start of the readings, or the time of the clock event, that was being processed.
    detail : str
        The type and the text of the cause.
    """

    def __init__(self, meters: tuple[str, ...], epoch_s: int, detail: str) -> None:
        """Create the error, with a message that names the first of the meters."""
        others = f" or one of {len(meters) - 1} others" if len(meters) > 1 else ""
        super().__init__(f"meter {meters[0]!r}{others} could not be processed: {detail}")
        self.meters = meters
        self.epoch_s = epoch_s
        self.detail = detail

    def __reduce__(self) -> tuple[type, tuple[tuple[str, ...], int, str]]:
        """Let the error be pickled, to pass from a process of a parallel run to its parent."""
        return type(self), (self.meters, self.epoch_s, self.detail)


def describe_failure(error: BaseException) -> str:
    """Return an unexpected error's type and text in one line."""
    if isinstance(error, ProcessingError):
        return error.detail
    return " ".join(f"{type(error).__name__}: {error}".split())


def failure_as_rejection(error: Exception) -> RejectedError:
    """Return the rejection, with the reason "failed", whose `__cause__` is an unexpected error."""
    rejection = RejectedError("failed", describe_failure(error))
    rejection.__cause__ = error
    return rejection
