"""The base of every parameter model."""

from collections.abc import Generator, Mapping
from typing import Any, Self

from pydantic import BaseModel, ConfigDict


class Parameters(BaseModel):
    """An immutable set of parameters that rejects unknown keys, NaN and infinities."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def __iter__(self) -> Generator[tuple[str, Any], None, None]:
        """Yield the fields, without what has been derived from them and cached."""
        yield from ((name, getattr(self, name)) for name in type(self).model_fields)

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """Return a copy with some fields replaced, and nothing kept that was derived from them."""
        copy = super().model_copy(update=update, deep=deep)
        for name in vars(copy).keys() - type(self).model_fields.keys():
            del vars(copy)[name]
        return copy
