"""Rewrite the list of keys in docs/configuration.md from the parameter models."""

from pathlib import Path

from heatshift.scenario.writing import reference_markdown

MARK = "<!-- The rest is written by docs/make_reference.py. -->\n\n"

page = Path(__file__).with_name("configuration.md")
opening = page.read_text(encoding="utf-8").partition(MARK)[0]
page.write_text(opening + MARK + reference_markdown(), encoding="utf-8")
