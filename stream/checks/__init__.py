"""The checks that say whether a schedule is safe to submit. They change no state.

`suite.check_schedule` runs them all. Each other module has the checks of one subject, and
docs/reference/checks.md describes them for users.
"""
