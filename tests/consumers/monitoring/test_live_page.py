import json
import re
from urllib.parse import quote

from playwright.sync_api import expect

from tests.support.cluster import wait_for
from tests.support.synthetic import DAY, load

AWKWARD = ["<script>alert(1)</script>", 'a"b\n', "../..", "=1+1"]
expect.set_options(timeout=60_000)


def test_the_page_goes_from_no_meters_to_many_by_itself(cluster, page):
    worker = cluster.worker().ready(2)
    page.goto(f"http://{worker.address}/")
    expect(page.get_by_text("No meters yet")).to_be_visible()

    meters = {"small": load(4, 1, level=1), "large": load(4, 2, level=100)}
    cluster.produce_readings(meters, 0, 3 * DAY)
    expect(page.locator("#meters button span:first-child")).to_have_text(["large", "small"])
    page.get_by_role("button", name="large").click()
    expect(page.locator("#about")).to_contain_text("4 Jan 2024 00:00")
    expect(page.locator("#chart canvas")).to_be_visible()

    cluster.produce_readings(meters, 3 * DAY)
    expect(page.locator("#about")).to_contain_text("5 Jan 2024 00:00")
    newest = [m for m in cluster.messages("forecasts", 8 * DAY) if m["meter"] == "large"][-1]
    expect(page.locator("#order")).to_have_text(f"{newest['order'][0]:#.4g} kWh")

    page.get_by_label("Search meters").fill("SMA")
    expect(page.locator("#meters button")).to_have_count(1)
    page.locator("#meters button").click()
    expect(page.locator("#name")).to_have_text("small")
    page.set_viewport_size({"width": 375, "height": 700})
    page.wait_for_timeout(300)
    assert page.evaluate("document.documentElement.scrollWidth") <= 375


def test_awkward_names_stay_text_in_the_page_the_api_and_the_metrics(cluster, page, tmp_path):
    config = tmp_path / "wattcast.toml"
    config.write_text(f'[groups."<b>g\\"\\n"]\nmeters = {json.dumps(AWKWARD)}\n')
    cluster.produce_readings({name: load(0.25) for name in AWKWARD})
    worker = cluster.worker("--config", config)
    wait_for(
        lambda: worker.get("/healthz")[0] and worker.metric("wattcast_forecasts_total") == 48,
        "the readings",
    )

    page.goto(f"http://{worker.address}/")
    expect(page.locator("#meters button")).to_have_count(len(AWKWARD))
    assert sorted(page.locator("#meters button span:first-child").all_text_contents()) == sorted(
        AWKWARD
    )
    for button in page.locator("#meters button").all():
        button.click()
        name = button.locator("span").first.text_content()
        expect(page.locator("#name")).to_have_text(re.compile(f"^{re.escape(name.strip())}\\s*$"))
    for name in AWKWARD:
        assert json.loads(worker.get(f"/api/meters/{quote(name, safe='')}")[1])["meter"] == name
    assert {s.labels["meter"] for s in worker.samples() if "meter" in s.labels} == set(AWKWARD)
    assert {s.labels["group"] for s in worker.samples() if s.name == "wattcast_mdc"} == {'<b>g"\n'}


def test_the_api_explains_what_it_refuses_and_metrics_do_not_grow_with_the_fleet(cluster):
    worker, counts = cluster.worker().ready(2), []
    for meters, total in ((20, 40), (500, 1000)):
        cluster.produce_readings({f"m{n}": [1.0, 2.0] for n in range(meters)})
        wait_for(
            lambda total=total: worker.metric("wattcast_forecasts_total") == total, "the readings"
        )
        counts.append(len(worker.samples()))
    assert counts[0] == counts[1]
    assert json.loads(worker.get("/api/meters?q=m49&limit=3")[1])["matching"] == 11
    assert worker.get("/api/meters?limit=-1")[0] == 400
    assert worker.get("/api/meters/nobody")[0] == worker.get("/../pyproject.toml")[0] == 404
