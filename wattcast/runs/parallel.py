"""Split independent meters into tasks, which `producers.processes` spreads over every core."""

from producers.files.loads import Load
from producers.processes import count_forkable_cores

_READINGS_PER_TASK = 50_000  # About a second of work.


def split_into_tasks(loads: list[Load]) -> list[list[Load]]:
    """Split meters, in order, into tasks that are each long enough to be worth a process.

    There is a single task on one core, and wherever this process cannot fork.
    """
    if count_forkable_cores() == 1:
        return [loads]
    tasks: list[list[Load]] = [[]]
    reading_count = 0
    for load in loads:
        if reading_count >= _READINGS_PER_TASK:
            tasks.append([])
            reading_count = 0
        tasks[-1].append(load)
        reading_count += load.arrival_count
    return tasks
