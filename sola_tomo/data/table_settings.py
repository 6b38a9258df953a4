"""How a study's settings name its delay tables, and say what a table itself does not."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PositiveFloat, ValidationError, field_validator

from sola_tomo.errors import InputError
from sola_tomo.settings import ONE_OR_MANY, Settings

WAVES = {"r": "rayleigh", "rayleigh": "rayleigh", "l": "love", "love": "love"}

_Positives = Annotated[tuple[PositiveFloat, ...], ONE_OR_MANY]


class TableFacts(Settings):
    """The names of a table's columns, and values that hold for all its rows."""

    columns: tuple[str, ...] = ()
    wave: str | None = None
    overtone: int | None = Field(default=None, ge=0)
    period_s: _Positives = ()
    c_ref_km_s: _Positives = ()
    sigma_s: PositiveFloat | None = None
    major_fraction: float | None = Field(default=None, ge=0, le=1)

    @field_validator("columns", mode="before")
    @classmethod
    def _listed(cls, names: Any) -> Any:
        return names.replace(",", " ").split() if isinstance(names, str) else names

    @field_validator("period_s", "c_ref_km_s", mode="before")
    @classmethod
    def _may_be_none(cls, value: Any) -> Any:
        return () if value is None else value

    @field_validator("wave")
    @classmethod
    def _is_a_wave(cls, wave: str | None) -> str | None:
        if wave is not None and wave.lower() not in WAVES:
            raise ValueError("write rayleigh or love")
        return wave and WAVES[wave.lower()]


class DelayTable(TableFacts):
    """An entry of `delays` that describes the files which its `path` matches."""

    path: str
    stations: str | None = None
    skip_group: bool = False
    corrected_for: Annotated[tuple[Literal["azimuth", "ellipticity"], ...], ONE_OR_MANY] = ()
    name: str | None = Field(default=None, min_length=1)
    keep_periods_s: Literal["all"] | _Positives = ()


def checked_facts(**values: Any) -> TableFacts:
    try:
        return TableFacts(**values)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(
            f"{first['loc'][0]}: {first['msg'].removeprefix('Value error, ')}."
        ) from None


def _entry(value: Any) -> Any:
    return DelayTable.model_validate(value) if isinstance(value, dict) else value


def _entries(value: Any) -> Any:
    return [value] if isinstance(value, str | dict | DelayTable) else value


DelayTables = Annotated[
    tuple[Annotated[str | DelayTable, BeforeValidator(_entry)], ...], BeforeValidator(_entries)
]
