import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

BROWSER = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = [pytest.mark.slow, pytest.mark.skipif(not BROWSER, reason="needs Chromium on PATH")]
NAME = "<b>Ann</b>"


@pytest.mark.parametrize("width", [360, 1000])
def test_a_newcomer_enrols_verifies_and_monitors(serve, simulate, as_file, tmp_path, width):
    server, asked, faults = serve(), [], []
    damaged = simulate(3, 0, 1).signal.copy()
    damaged[1500:1800] = float("nan")
    expect.set_options(timeout=30_000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=BROWSER)
        page = browser.new_page(viewport={"width": width, "height": 760})
        page.on("request", lambda request: asked.append(request.url))
        page.on("pageerror", lambda error: faults.append(error))
        page.goto(server.url)
        result = page.get_by_role("status")

        def use(recording, button):
            page.set_input_files("#file", as_file(recording, f"{button}.csv"))
            expect(result).to_contain_text("is read")
            page.get_by_role("button", name=button).press("Enter")

        for text in (server.token, NAME):
            page.keyboard.press("Tab")
            page.keyboard.type(text)
        use(simulate(3, 0), "Enrol")
        expect(result).to_contain_text(f"{NAME} is enrolled")
        use(simulate(3, 0, 1).replace(signals=damaged), "Verify")
        expect(result).to_contain_text(f"This is {NAME}.")
        expect(page.locator("#caption")).to_contain_text("Dropped, in red")
        page.screenshot(path=tmp_path / "verified.png", full_page=True)
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        page.get_by_role("button", name="Verify").press("Enter")
        expect(result).to_contain_text("already used")
        use(simulate(1, 0), "Identify")
        expect(result).to_contain_text("matches nobody")
        use(simulate(3, 0, 2), "Play")
        expect(result).to_contain_text("It is still them")
        page.screenshot(path=tmp_path / "live.png", full_page=True)
        page.get_by_role("button", name="Stop").press("Enter")
        expect(page.locator("#play")).to_contain_text("Play")
        browser.close()
    assert faults == []
    assert all(url.startswith(server.url) for url in asked)
