"""The worker, which owns partitions of the readings topic and runs an engine on each.

Start with `worker`, the main loop. `partition` takes one partition's records through decoding,
processing and a commit, and `recovery` restores a partition from the state topic.

An *engine* holds and forecasts the meters of one partition. Other project terms are in the glossary
in docs/concepts/architecture.md.
"""
