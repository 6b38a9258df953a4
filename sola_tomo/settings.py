"""The base of every group of settings: frozen, and strict about keys and numbers."""

from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str | int | float) else value


# Lets a single value stand for a list of one.
ONE_OR_MANY = BeforeValidator(_as_list)
Words = Annotated[tuple[str, ...], ONE_OR_MANY]
