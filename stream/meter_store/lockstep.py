"""Take the readings of many meters through the engine side by side, so that they learn together.

What the engine does with one meter's readings is a *task*: a generator that does its own work in
Python, and yields each run that the meter is to learn. The tasks of a *round* are for different
meters. Each task is advanced until it yields a run, all those runs are learned at once, and each
task is then sent its forecasts. Only that learning uses other threads. The tasks themselves run on
the calling thread, and always in the same order.

A *run* is consecutive readings with everything that is needed to learn them.
"""

from collections.abc import Generator, Sequence
from typing import TypeVar

from stream.meter_store.meter import RunToLearn, learn_runs
from stream.model.reports import BatchForecasts

Result = TypeVar("Result")
LearningTask = Generator[RunToLearn, BatchForecasts, Result]


def learn_together(tasks: Sequence[LearningTask[None]]) -> None:
    """Run the tasks of a round until all have ended. No two of them may be for the same meter.

    If an error is raised, the meters of all the tasks may be partly changed.
    """
    if len(tasks) == 1:
        learn_alone(tasks[0])
        return
    waiting = [(task, run) for task in tasks if (run := next(task, None))]
    while waiting:
        forecasts = learn_runs([run for _, run in waiting])
        still_waiting = []
        for (task, _), own_forecasts in zip(waiting, forecasts, strict=True):
            try:
                still_waiting.append((task, task.send(own_forecasts)))
            except StopIteration:
                continue
        waiting = still_waiting


def learn_alone(task: LearningTask[Result]) -> Result:
    """Run one task until it ends, and return its result."""
    try:
        run = next(task)
        while True:
            run = task.send(learn_runs([run])[0])
    except StopIteration as end:
        result: Result = end.value
        return result
