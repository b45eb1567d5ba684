"""Every fuzz target passes on its seed corpus, and on each input that once found a fault."""

import pytest

from tests.fuzz import FINDINGS, TARGETS, load_target


@pytest.mark.long
@pytest.mark.parametrize("name", TARGETS)
def test_a_target_finds_no_fault_in_its_seeds(name):
    target = load_target(name)
    for seed in target.seeds():
        target.run(seed)


@pytest.mark.parametrize(
    "finding", sorted(FINDINGS.glob("*/*")), ids=lambda path: f"{path.parent.name}-{path.name}"
)
def test_an_input_that_once_found_a_fault_finds_none(finding):
    load_target(finding.parent.name).run(finding.read_bytes())
