"""The page in a real Chromium, against the real service. The `visit` fixture checks its console and its requests."""

import csv
import io
import json
import re

import numpy as np
import pytest
from support.browsing import HOSTILE, downloaded, error_at, expect, figure, file, fits, job_of, open_job
from support.serving import until

ENDLESS = {
    "model": {"source": "import time\ndef simulate(system, rng):\n    time.sleep(0.002)\n    return rng.normal()"},
    "systems": {"grid": {"x": [1, 2, 3]}},
    "goal": "max",
    "procedure": {"delta": 1e-6},
}


@pytest.mark.slow
def test_from_the_printed_link_to_the_csv_and_through_a_restart(start_service, visit):
    service = start_service()
    visitor = visit(service)
    page, link = visitor.page, re.search(r"http\S+#code=\S+", service.output)[0]
    page.goto(link)
    page.get_by_role("navigation").get_by_role("link", name="New job").click()
    assert page.url == f"{service.url}/#/new"
    page.get_by_label("Built-in model", exact=True).select_option("inventory")
    page.get_by_label("A short list").check()
    page.get_by_label("Replications", exact=True).fill("400,000")
    page.get_by_label("Seed", exact=True).fill("1")
    assert fits(page)
    page.set_viewport_size({"width": 1280, "height": 900})
    page.get_by_role("button", name="Start the job").click()
    job_id, seen = job_of(page), []
    until(lambda: seen.append(figure(page, "Survivors")) or page.get_by_text("· stopped by the budget").count())

    result = service.http.get(f"/v1/jobs/{job_id}/result").json()
    assert seen[0] == 1600 and seen == sorted(seen, reverse=True)
    assert figure(page, "Survivors") == result["survivor_count"] < 40 and 714 in result["survivors"]
    answer = page.get_by_role("region", name="Answer")
    expect(answer).to_contain_text(result["guarantee"]["statement"])
    expect(answer).to_contain_text("Best seen" + "s={s}, S={S}".format(**result["best"]["system"]))
    for chart in (f"Survivors. From 1,600 to {result['survivor_count']} ", "Leader's mean", "Workers", "Over s and S"):
        expect(page.get_by_role("img", name=chart)).to_be_visible()
    expect(page.get_by_role("img", name="Replications per system")).to_be_visible()
    expect(page.get_by_text("not simultaneous").first).to_be_visible()
    rows = list(csv.DictReader(io.StringIO(downloaded(page, "CSV"))))
    assert len(rows) == 1600 and sum(int(row["n"]) for row in rows) == 400_000
    page.get_by_label("Which systems").select_option("all")
    page.get_by_role("button", name="No.").click()
    page.get_by_role("button", name="Next").click()
    expect(page.get_by_role("region", name="Table of systems").locator("td").first).to_have_text("15")
    assert fits(page) and visitor.errors == []

    visitor.forgive("WebSocket connection", "net::ERR_", "401")
    open_job(page, service, ENDLESS)
    expect(page.get_by_text("Guarantee so far")).to_be_visible()
    service.close()
    expect(page.get_by_text("Reconnecting")).to_be_visible()
    before = figure(page, "Replications")
    service.start()
    until(lambda: figure(page, "Replications") > before + 100)
    expect(page.get_by_text("Reconnecting")).to_be_hidden()
    page.reload()  # the cookie died with the process, and the tab's key fetches another
    expect(page.get_by_role("button", name="Stop and answer")).to_be_visible()
    assert link.partition("code=")[2] not in service.log.read_text() and service.token not in service.output


def test_sign_in_by_token_and_in_a_second_tab(visitor, service):
    visitor.forgive("401")
    page = visitor.page
    assert page.goto("/#code=stale").status == 401
    expect(page.get_by_role("alert")).to_contain_text("has been used, or has expired")
    assert page.url == f"{service.url}/"
    page.goto("/docs")
    page.get_by_label("Token").fill("wrong")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("not the service's token")
    page.get_by_label("Token").fill(service.token)
    page.keyboard.press("Enter")
    paths = service.http.get("/openapi.json").json()["paths"]
    expect(page.locator("details:has(.badge)")).to_have_count(sum(map(len, paths.values())))
    assert fits(page)
    assert service.token not in page.evaluate("JSON.stringify([sessionStorage, localStorage, document.cookie])")
    assert page.evaluate("fetch('/v1/jobs').then((response) => response.status)") == 401

    second = visitor.context.new_page()
    second.goto("/")
    expect(second.get_by_text("embedded")).to_be_visible()
    page.close()
    second.close()
    third = visitor.context.new_page()  # it has the cookie, but no tab is left to lend it a key
    third.goto("/#/screen")
    third.get_by_label("Token").fill(service.token)
    third.keyboard.press("Enter")
    expect(third.get_by_role("heading", name="Screen data")).to_be_visible()


def test_errors_appear_at_their_fields_and_nothing_typed_is_lost(page, visitor, service):
    visitor.forgive("422")
    page.goto("/#/new")
    start = page.get_by_role("button", name="Start the job").click
    start()
    assert "needs delta" in error_at(page, "delta")
    page.get_by_label("delta").fill("0.5")
    page.get_by_label("alpha").fill("1.5")
    start()
    assert "less than 1" in error_at(page, "alpha")
    page.get_by_label("alpha").fill("")
    page.get_by_label("Procedure").select_option("kn")
    page.get_by_text("More about kn").click()
    page.get_by_label("n0").fill("many")
    page.get_by_text("More about kn").click()
    start()
    assert "integer" in error_at(page, "n0")
    page.get_by_label("n0").fill("")

    page.get_by_label("Your own code").check()
    page.get_by_label("Lower is better").check()
    page.get_by_label("Values").fill("8..1")
    start()
    assert "does not lead from 8 to 1" in error_at(page, "Values")
    page.get_by_label("Values").fill('0..0.3 step 0.1, 7, 2.0, fifo, "1, 2"')
    expect(page.get_by_text("8 combinations")).to_be_visible()
    page.get_by_label("Python source").fill("def simulate(:")
    start()
    assert "line 1" in error_at(page, "Python source")
    page.get_by_label("Python source").fill(f"def simulate(system, rng):\n    raise KeyError({HOSTILE!r})")
    page.get_by_label("Seed", exact=True).fill(str(2**63 - 1))
    start()
    spec = service.http.get(f"/v1/jobs/{job_of(page)}/spec").json()
    assert json.dumps(spec["systems"]["grid"]) == '{"x": [0.0, 0.1, 0.2, 0.3, 7, 2.0, "fifo", "1, 2"]}'
    assert (spec["procedure"], spec["seed"]) == ({"name": "kn", "delta": 0.5}, 2**63 - 1)
    expect(page.get_by_text(f"kn · 8 systems · lower is better · seed {2**63 - 1}")).to_be_visible()
    expect(page.locator(".notice pre")).to_contain_text(HOSTILE)
    expect(page.locator("main img")).to_have_count(0)
    page.go_back()
    expect(page.get_by_label("Python source")).to_have_value(re.compile("KeyError"))


def test_an_uploaded_table_whose_names_look_like_markup(page, visitor):
    visitor.forgive("422")
    page.goto("/#/new")
    page.get_by_label("A table from a file").check()
    page.get_by_label("Table of systems").set_input_files(file(""))
    assert "empty" in error_at(page, "Table of systems")
    page.get_by_label("Table of systems").set_input_files(file(f"name,mean,sd\nplain,0,1\n{HOSTILE},5,1\n"))
    expect(page.get_by_role("cell", name=HOSTILE)).to_be_visible()
    page.get_by_label("delta").fill("1")
    page.get_by_label("label").fill(HOSTILE)
    page.keyboard.press("Enter")
    expect(page.get_by_role("region", name="Answer")).to_contain_text(f"Selected{HOSTILE}")
    expect(page.get_by_role("cell", name=HOSTILE).nth(2)).to_be_visible()
    expect(page.get_by_role("heading", name=HOSTILE)).to_be_visible()
    expect(page.locator("main img")).to_have_count(0)
    page.get_by_role("link", name="Jobs").click()
    expect(page.get_by_role("link", name=HOSTILE)).to_be_visible()
    assert fits(page)


def test_screening_a_file(page, visitor, service):
    visitor.forgive("422")
    means = {HOSTILE: 10.0, "close": 9.9, "far": 2.0}
    runs = [
        (name, value)
        for name, mean in means.items()
        for value in np.random.default_rng(len(name)).normal(mean, 1.5, 10)
    ]
    data = "system,value\n" + "".join(f"{name},{value:.3f}\n" for name, value in runs)
    page.get_by_role("link", name="Screen data").click()
    page.get_by_label("Higher is better").check()
    screen = page.get_by_role("button", name="Screen").click
    screen()
    assert error_at(page, "Data file") == "choose a file"
    page.get_by_label("Data file").set_input_files(file(data))
    page.get_by_label("delta").fill("-1")
    screen()
    assert "greater than or equal to 0" in error_at(page, "delta")
    page.get_by_label("delta").fill("0.5")
    screen()
    result = service.http.post("/v1/screen?goal=max&delta=0.5", content=data).json()
    expect(page.get_by_role("region", name="Answer")).to_contain_text(HOSTILE)
    expect(page.get_by_text(result["details"]["selection"]["statement"])).to_be_visible()
    assert figure(page, "Survivors") == 2
    expect(page.get_by_role("region", name="Table of systems").get_by_role("row").last).to_contain_text(
        re.compile("far.*set aside")
    )
    assert [row["name"] for row in csv.DictReader(io.StringIO(downloaded(page, "CSV")))] == list(means)
    assert fits(page)


def press(page, name):
    """Tab to the control of this name, and press it."""
    for _ in range(60):
        if page.evaluate("document.activeElement.textContent") == name:
            return page.keyboard.press("Enter")
        page.keyboard.press("Tab")
    pytest.fail(f"Tab never reaches {name}")


@pytest.mark.slow
def test_stop_continue_cancel_and_delete_by_keyboard_alone(page, visitor, service):
    first = service.http.post("/v1/jobs", json=ENDLESS | {"label": "by keyboard"}).json()["id"]
    expect(page.get_by_role("link", name="by keyboard")).to_be_visible()
    press(page, "by keyboard")
    until(lambda: figure(page, "Replications") > 300)
    expect(page.get_by_role("cell", name="x=2")).to_be_visible()  # the leaders, while it runs
    press(page, "Stop and answer")
    expect(page.get_by_text("stopped by you")).to_be_visible()
    expect(page.get_by_text("a rerun may end elsewhere")).to_be_visible()
    used = figure(page, "Replications")

    visitor.forgive("422")
    press(page, "Continue")
    expect(page.get_by_label("Replications", exact=True)).to_be_focused()
    page.keyboard.type("100\n")
    assert "already used" in error_at(page, "Replications")
    page.keyboard.type("000000\n")
    expect(page.get_by_role("link", name="an earlier job")).to_be_visible()
    second = service.client.job(job_of(page))
    assert (second.info()["continues"], second.info()["budget"]["replications"]) == (first, 100_000_000)
    until(lambda: figure(page, "Replications") > used)
    press(page, "Cancel")
    press(page, "Cancel the job")
    expect(page.get_by_text("so it has no result")).to_be_visible()
    press(page, "Delete")
    press(page, "Delete the job")
    expect(page.get_by_role("heading", name="Jobs")).to_be_visible()
    assert service.http.get(f"/v1/jobs/{second.id}").status_code == 404


def test_the_theme_follows_the_system_until_it_is_chosen(page):
    body, light, dark = page.locator("body"), "rgb(244, 246, 248)", "rgb(15, 20, 26)"
    expect(body).to_have_css("background-color", light)
    page.emulate_media(color_scheme="dark")
    expect(body).to_have_css("background-color", dark)
    page.get_by_role("button", name="light theme").click()
    page.reload()
    expect(body).to_have_css("background-color", light)


@pytest.mark.slow
def test_a_million_systems_make_a_small_page(page, service):
    model = {"name": "inventory", "params": {"max_s": 1000, "max_gap": 1000}}
    job_id = open_job(page, service, {"model": model, "procedure": {"name": "bipass", "n0": 3}, "budget": 4_000_000})
    expect(page.get_by_role("region", name="Table of systems").get_by_role("row")).to_have_count(16, timeout=200_000)
    expect(page.get_by_role("img", name="Over s and S")).to_be_visible()
    assert page.locator("*").count() < 1500 and len(service.http.get(f"/v1/jobs/{job_id}/view").content) < 250_000
