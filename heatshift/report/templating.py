"""The pages' templates. Whatever is put into them stays text."""

from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

_TEMPLATES = Environment(
    loader=PackageLoader("heatshift.report"), autoescape=True, undefined=StrictUndefined
)
_TEMPLATES.policies["json.dumps_kwargs"] = {"separators": (",", ":")}


def filled_in(template: str, **values: Any) -> str:
    """A template's text with these values, escaped for HTML."""
    return _TEMPLATES.get_template(template).render(**values)
