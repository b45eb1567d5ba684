"""Notice the signals that ask the demo or its broker to stop."""

import signal


def collect_stop_signals() -> list[int]:
    """Install handlers for the stop signals, and return the list to which they append each one.

    A handler that raised would go unnoticed if it happened to run inside a finalizer.
    """
    signals: list[int] = []
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        if hasattr(signal, name):  # Windows has no SIGHUP.
            signal.signal(getattr(signal, name), lambda number, _frame: signals.append(number))
    return signals
