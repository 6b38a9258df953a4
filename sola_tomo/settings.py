"""The base of every group of settings: frozen, and strict about keys and numbers."""

from functools import wraps
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from sola_tomo.arguments import brief_signature
from sola_tomo.errors import InputError


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


_Group = TypeVar("_Group", bound=type[Settings])


def public_settings(group: _Group) -> _Group:
    """Decorate a group that users build in Python, as `arguments.public` does other classes.

    A settings file does not go through this constructor, so its errors still name their lines.
    """
    construct, signature = group.__init__, brief_signature(group)

    @wraps(construct)
    def checked(self: Settings, /, **values: Any) -> None:
        try:
            construct(self, **values)
        except ValidationError as error:
            problems = "; ".join(
                ": ".join([*(f"`{key}`" for key in e["loc"][:1]), e["msg"]]) for e in error.errors()
            )
            raise InputError(
                f"correct the settings: {problems}. See help(sola_tomo.{group.__name__})."
            ) from None

    group.__init__, group.__signature__ = checked, signature  # type: ignore[assignment,method-assign]
    return group


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str | int | float) else value


# Lets a single value stand for a list of one.
ONE_OR_MANY = BeforeValidator(_as_list)
Words = Annotated[tuple[str, ...], ONE_OR_MANY]
