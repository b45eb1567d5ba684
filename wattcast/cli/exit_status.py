"""The statuses with which a command exits. `docs/reference/commands.md` is generated from them."""

import signal

SUCCESS = 0
FAILURE = 1
USAGE = 2
NEEDS_A_LOOK = 3
INTERRUPTED = 128 + signal.SIGINT  # The shell's convention for a process ended by a signal.
TERMINATED = 128 + signal.SIGTERM

MEANINGS = {
    SUCCESS: "The command did its job.",
    FAILURE: "The command failed. A line on standard error names the cause.",
    USAGE: "A command or a flag is unknown, or an argument is missing or malformed.",
    NEEDS_A_LOOK: "`run` or `settle` did its job, but the result needs a look.",
    INTERRUPTED: "Ctrl-C stopped the command before it had finished.",
    TERMINATED: "SIGTERM stopped the command before it had finished.",
}
