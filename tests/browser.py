"""A page in headless Chromium, with a record of its errors and requests."""

import shutil
from contextlib import contextmanager
from dataclasses import dataclass, field

from playwright.sync_api import Page, sync_playwright

# Without these, Chromium calls home at every start.
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@dataclass
class Tab:
    page: Page
    errors: list[str] = field(default_factory=list)  # console errors, uncaught exceptions and dialogs
    requests: list[str] = field(default_factory=list)  # URLs, but for data: and blob:


@contextmanager
def chromium(width=1280, height=900, flags=()):
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    assert path, "Chromium is not on PATH. Install the package chromium."
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=[*QUIET, *flags])
        try:
            yield _watched(browser.new_page(viewport={"width": width, "height": height}))
        finally:
            browser.close()


def _watched(page):
    tab = Tab(page)

    def on_console(message):
        if message.type == "error":
            tab.errors.append(message.text)

    def on_dialog(dialog):
        tab.errors.append(f"dialog: {dialog.message}")
        dialog.dismiss()

    def on_request(request):
        if not request.url.startswith(("data:", "blob:")):
            tab.requests.append(request.url)

    page.on("console", on_console)
    page.on("dialog", on_dialog)
    page.on("request", on_request)
    page.on("pageerror", lambda error: tab.errors.append(str(error)))
    return tab
