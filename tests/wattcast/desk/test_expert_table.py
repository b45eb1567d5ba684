"""The weights of a schedule's experts, from a run through the record to the book's screen."""

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support.commands import run
from tests.support.record import TOKEN, running_desk
from tests.support.synthetic import DAY, iso, load

pytestmark = pytest.mark.parametrize("store", ["sqlite"], indirect=True)

READ_DAYS = 20


@pytest.fixture
def blending_desk(tmp_path, store):
    """Yield a desk whose meter `m` blends a forecast that is far better than its own."""
    loads = load(READ_DAYS + 2)
    forecasts = loads + np.random.default_rng(0).normal(0, 0.02, len(loads))
    lines = ["meter,time,value,vendor"]
    for position, (value, forecast) in enumerate(zip(loads, forecasts, strict=True)):
        lines.append(f"m,{iso(position)},{value if position < READ_DAYS * DAY else ''},{forecast}")
    path = tmp_path / "load.csv"
    path.write_text("\n".join(lines))
    flags = ["--preset=compact", "--gate=12:00", "--blend=vendor", "--store", store]
    result = run("forecast", path, *flags, "--as-of", iso(READ_DAYS * DAY + 18))
    assert result.status == 0, result.err
    with running_desk(store) as desk:
        yield desk


def test_the_screen_lists_the_experts_with_the_heaviest_first(page, blending_desk):
    page.goto(f"{blending_desk.url}#book=m&token={TOKEN}")
    names = page.locator("#experts td:first-child")
    expect(names).to_have_text(["vendor", "From recent load"])
    percents = page.locator("#experts td:last-child").all_text_contents()
    assert [float(text.rstrip("%")) for text in percents] == pytest.approx([100, 0], abs=15)


@pytest.mark.long
def test_an_overridden_revision_keeps_the_weights_of_its_forecast(blending_desk):
    before = blending_desk.get("schedule", meter="m")
    since = before["times"][0]
    blending_desk.enter_override(meter="m", since=since, until=since + 3600, action="add", amount=1)
    after = blending_desk.get("schedule", meter="m")
    assert after["version"] > before["version"]
    assert after["expert_weights"] == before["expert_weights"]
    assert after["expert_weights"]["vendor"] > 0.85


def test_a_book_with_one_expert_has_no_such_table(page, desk):
    page.goto(f"{desk.url}#book=all&token={TOKEN}")
    expect(page.locator("#parts")).to_be_visible()
    expect(page.locator("#experts")).to_have_count(0)
