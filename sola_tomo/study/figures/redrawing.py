"""Which of the report's figures are wanted, and which of those must be drawn again."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sola_tomo.errors import InputError
from sola_tomo.storage import digest, file_digest
from sola_tomo.study.figures.report import Drawn
from sola_tomo.study.folder import Study
from sola_tomo.study.store.damage import Damage
from sola_tomo.study.upgrade.revisions import revision

_VIEW = {"centre_longitude_deg", "region_deg"}
# By a word in a figure's name: the figure settings that it depends on, beside those of all maps.
_OWN_SETTINGS = {"section": {"sections", "kernel_at"}, "resolving": {"kernel_at"}}


def chosen(study: Study, names: Sequence[str], asked: Sequence[str]) -> list[str]:
    """Those that the command has `asked` for, or else figures.only, or else all."""
    wanted = asked or study.config.figures.only
    if unknown := [name for name in wanted if name not in names]:
        problem = f"this study has no figure {unknown[0]!r}. Choose from {', '.join(names)}."
        raise InputError(problem) if asked else study.setting_error("figures", f"only: {problem}")
    return [name for name in names if name in wanted or not wanted]


class Ledger:
    """What each figure was drawn from, and its caption. The stage's record keeps the `entries`."""

    def __init__(self, study: Study, other_model: Path | None) -> None:
        self._study, self._other = study, file_digest(other_model) if other_model else None
        self._record, self._table = study.stage_record("figures"), file_digest(study.delays_path)
        self.entries: dict[str, list[str]] = {}

    @property
    def digests(self) -> list[str]:
        """Of the files that figures are drawn from, beside the stages' results."""
        return [self._table, *filter(None, [self._other])]

    def still_right(self, name: str) -> Drawn | None:
        """The figure as it stands, unless its input has changed or its files have."""
        key, caption = self._record.get("drawn", {}).get(name, ("", ""))
        drawn, checksums = Drawn(self._study.figure(name), caption), self._study.checksums
        try:
            own = map(checksums.name, files_of(drawn))
            checksums.verify({file: self._record["checksums"][file] for file in own})
        except (Damage, KeyError):
            return None
        return self.note(name, drawn) if key == self._key(name) else None

    def note(self, name: str, drawn: Drawn) -> Drawn:
        self.entries[name] = [self._key(name), drawn.caption]
        return drawn

    def _key(self, name: str) -> str:
        study, config = self._study, self._study.config
        view = config.figures.model_dump(include=_VIEW), config.grid.region_deg, self._table
        inputs: Any
        if name in ("coverage", "delays", "offsets"):
            inputs = view
        elif name == "reference":
            inputs = study.reference.fingerprint, self._table
        elif name == "crust" or name.startswith("noise"):
            inputs = (
                view,
                study.stage_record("crust_maps" if name == "crust" else "noise").get("key"),
            )
        else:
            own = [keys for word, keys in _OWN_SETTINGS.items() if word in name]
            settings = {"depths_km", "colour_limits", "km_s"}.union(*own)
            inputs = (
                view,
                study.stage_record("model").get("key"),
                config.figures.model_dump(include=settings),
            )
            inputs += (self._other,) * ("_vs_" in name)
        return digest(inputs, revision("figures"))


def files_of(drawn: Drawn) -> list[Path]:
    return [Path(f"{drawn.stem}.{kind}") for kind in ("png", "pdf")]
