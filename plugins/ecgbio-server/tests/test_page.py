import re
import shutil
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import Error, expect, sync_playwright

BROWSER = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = [pytest.mark.slow, pytest.mark.skipif(not BROWSER, reason="needs Chromium on PATH")]
NAME = "<b>Ann</b>"
MANUAL = (Path(__file__).parents[1] / "README.md").read_text("utf-8")


@pytest.fixture(scope="module")
def browser():
    expect.set_options(timeout=30_000)
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=BROWSER)
        yield launched
        launched.close()


@pytest.fixture
def visit(browser):
    """Open an address. Its page must raise no error."""
    pages, faults = [], []

    def open_page(address, width=1000):
        page = browser.new_page(viewport={"width": width, "height": 700})
        page.on("pageerror", lambda error: faults.append(error))
        page.goto(address)
        pages.append(page)
        return page

    yield open_page
    for page in pages:
        page.close()
    assert faults == []


@pytest.fixture
def page(visit, server):
    """The page with its token, and with Ann's name typed in."""
    opened = visit(f"{server.url}/#token={server.token}")
    opened.fill("#name", "Ann")
    return opened


def choose(page, file):
    page.set_input_files("#file", file)
    expect(page.locator("#result")).to_contain_text(re.compile(f"is read.*{file.name}", re.S))


@pytest.mark.parametrize("width", [360, 1000])
def test_a_newcomer_enrols_verifies_and_monitors(visit, serve, simulate, as_file, width):
    server, asked = serve(), []
    damaged = simulate(3, 0, 1).signal.copy()
    damaged[1500:1800] = float("nan")
    page = visit(server.url, width)
    page.on("request", lambda request: asked.append(request.url))
    verdict, result = page.locator("#verdict"), page.get_by_role("status")
    for text in (server.token, NAME):
        page.keyboard.press("Tab")
        page.keyboard.type(text)

    choose(page, as_file(simulate(3, 0), "first.csv"))
    page.press("#name", "Enter")
    expect(verdict).to_have_text(f"{NAME} is enrolled.")
    page.click("#verify")
    expect(result).to_contain_text("anybody with a copy of the file")
    choose(page, as_file(simulate(3, 0, 1).replace(signals=damaged), "second.csv"))
    page.press("#name", "Enter")
    expect(verdict).to_have_text(f"This is {NAME}.")
    expect(page.locator("#caption")).to_contain_text("Dropped, in red")
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    choose(page, as_file(simulate(1, 0), "stranger.csv"))
    page.click("#identify")
    expect(verdict).to_contain_text("matches nobody")
    expect(verdict).to_be_in_viewport()
    choose(page, as_file(simulate(3, 0, 2), "live.csv"))
    page.click("#play")
    expect(verdict).to_contain_text("It is still them")
    page.get_by_role("button", name="Stop").press("Enter")
    expect(page.locator("#play")).to_contain_text("Play")

    page.on("dialog", lambda dialog: dialog.accept())
    page.get_by_role("button", name=f"Erase {NAME}").click()
    expect(page.locator("#people-note")).to_have_text("Nobody is enrolled yet.")
    assert server.people() == {}
    assert all(url.startswith(server.url) for url in asked)


def test_three_clicks_try_it_without_an_ecg(visit, server):
    page = visit(f"{server.url}/#token={server.token}", width=360)
    steps = {"is enrolled": "#try-enrol", "This is": "#next", "does not look like": "#next"}
    page.evaluate("Math.random = () => 0")
    for words, button in steps.items():
        page.click(button)
        expect(page.locator("#verdict")).to_contain_text(words)
        expect(page.locator("#source")).to_contain_text("not a real person")
    expect(page.locator("#people")).to_contain_text("1 simulated recording")
    assert server.token not in page.url


def test_a_late_answer_is_not_shown_over_another_file(page, fresh, simulate, as_file):
    held = []
    page.route("**/verify", lambda route: held.append(route))
    choose(page, as_file(fresh(), "ann.csv"))
    with page.expect_request("**/verify"):
        page.click("#verify")
    expect(page.locator("#verdict")).to_have_text("Verifying…")
    expect(page.locator("#verify")).to_be_disabled()
    choose(page, as_file(simulate(1, 0), "stranger.csv"))
    with page.expect_request_finished():
        held[0].continue_()
    page.wait_for_timeout(300)
    assert page.inner_text("#verdict") == "The recording is read."


def test_pressing_again_keeps_an_acceptance(page, fresh, as_file):
    choose(page, as_file(fresh(), "ann.csv"))
    page.dblclick("#verify", delay=150)
    expect(page.locator("#verdict")).to_have_text("This is Ann.")
    page.click("#verify")
    expect(page.locator("#notes")).to_contain_text("This is the earlier answer")
    expect(page.locator("#verdict")).to_have_text("This is Ann.")


def test_a_typed_rate_belongs_to_its_file(page, fresh, as_file, tmp_path):
    np.savetxt(tmp_path / "bare.txt", fresh().signal)
    page.set_input_files("#file", tmp_path / "bare.txt")
    expect(page.locator("#why")).to_contain_text("“Sampling rate”")
    page.fill("[name=fs]", "300")
    page.press("[name=fs]", "Enter")
    expect(page.locator("#caption")).to_contain_text("13 s")
    choose(page, as_file(fresh(), "timed.csv"))
    expect(page.locator("[name=fs]")).to_have_value("")
    expect(page.locator("#caption")).to_contain_text("15 s")


def test_a_wrong_token_is_explained_by_its_field(page):
    page.fill("#token", "wrong")
    page.press("#token", "Enter")
    expect(page.locator("#why")).to_contain_text("into “Token”")


def test_the_manuals_fetch_runs_on_an_allowed_origin_alone(visit, serve, simulate, tmp_path):
    [example] = re.findall(r"```js\n(.*?)```", MANUAL, re.S)
    program = f"async ([url, token, samples]) => {{ {example}; return response.status; }}"
    with ThreadingHTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)
    ) as app:
        threading.Thread(target=app.serve_forever, daemon=True).start()
        origin = f"http://127.0.0.1:{app.server_port}"
        allowed, other = visit(origin), visit(origin.replace("127.0.0.1", "localhost"))
        server = serve("--allow-origin", origin)
        server.post("/people/Ann/recordings", simulate(3, 0))
        given = [server.url, server.token, simulate(3, 1).signal.tolist()]
        assert allowed.evaluate(program, given) == 200
        with pytest.raises(Error, match="Failed to fetch"):
            other.evaluate(program, given)
        app.shutdown()
