"""Measurements of Wattcast's cost and speed, against peers and against an earlier release.

Run one as `python -m benchmarks.NAME DATA`, where `DATA` is the folder of the real series.
`schedules` is the headline, and `docs/benchmarks.md` has the results. `harness`, `costs`,
`boosting`, `chronos`, `fleet`, `simple_rules` and `worker_process` are not benchmarks, but what
several of them share.
"""
