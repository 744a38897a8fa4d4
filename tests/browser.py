"""Chromium at a phone's width. Set HEATSHIFT_SCREENSHOTS to a folder to keep pictures."""

import os
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from support import chromium

expect.set_options(timeout=60_000)


@pytest.fixture
def phone():
    program, arguments = chromium()
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=arguments)
        size = {"width": 390, "height": 844}
        page, errors = browser.new_page(viewport=size, is_mobile=True, has_touch=True), []
        page.on("pageerror", lambda error: errors.append(error.message))
        page.set_default_timeout(60_000)
        yield page
        browser.close()
    assert errors == []


def shows(page, words, state=None):
    expect(page.locator("body")).to_contain_text(words)
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    if state and (folder := os.environ.get("HEATSHIFT_SCREENSHOTS")):
        page.screenshot(path=Path(folder) / f"{state}.png", full_page=True)
