"""A study: its settings, where its files live, and which of its results are up to date."""

import glob
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import joblib
import pandas as pd

from sola_tomo.arrays import machine_memory_bytes
from sola_tomo.crust.crust1 import fetch_crust1, read_crust1
from sola_tomo.crust.model import Crust, simple_crust
from sola_tomo.data.delays import read_delays
from sola_tomo.earth.cards import BUILT_IN_MODELS, MODEL_CHOICES, load_model
from sola_tomo.earth.model import RadialModel
from sola_tomo.earth.tables import OBSPY_MODELS
from sola_tomo.errors import InputError, SolaTomoError, file_error, one_line
from sola_tomo.locks import taking_turns
from sola_tomo.parameterizations.grid import Grid
from sola_tomo.progress import log
from sola_tomo.storage import checksum, digest, file_name, provenance, remove_leftovers
from sola_tomo.study.config import Config
from sola_tomo.study.config_file import read_config
from sola_tomo.study.store.damage import Checksums, Damage, has_a_hole, is_readable
from sola_tomo.study.store.stage_records import (
    RECORD_FORMAT,
    changed_settings,
    read_record,
    recorded_settings,
    write_record,
)
from sola_tomo.study.upgrade.revisions import reasons_since, revisions_behind
from sola_tomo.text.files import FilePath
from sola_tomo.threads import using_cores

CONFIG_PATH = Path("inputs/ffswk_sola_params.yaml")
_WORKER_WAIT_S = 3600  # a batch queue can take long to start the first worker


class WouldRun(Exception):
    """Its arguments are the name of the first stage that is out of date, and why it is."""


@dataclass(frozen=True)
class Study:
    """A study's folder and settings, and how one run treats them.

    Attributes
    ----------
    jobs
        Counts cores as joblib does: -1 is all of them.
    scheduler
        The address of a Dask cluster.
    drop_edits
        Whether to forget the edits of `status` in the delay table.
    answers
        A folder that takes the place of outputs/ and figures/ for a comparison.
    has_settings
        False if the settings file is unusable, and `config` holds only the basename.
    """

    folder: Path
    config: Config
    jobs: int = -1
    scheduler: str | None = None
    drop_edits: bool = False
    answers: Path | None = None
    has_settings: bool = True
    is_dry: bool = False  # nothing is written, and a stage that would run raises `WouldRun`

    @classmethod
    def open(cls, folder: FilePath, jobs: int = -1, basename: str | None = None) -> "Study":
        """`basename` replaces the one in the file, to keep several sets of results side by side."""
        config = read_config(Path(folder) / CONFIG_PATH)
        if basename is not None:
            if file_name(basename) != basename:
                raise InputError(
                    f"the basename {basename!r} may hold letters, digits, '_', '-' and '.'."
                )
            config = config.model_copy(update={"basename": basename})
        return cls(Path(folder), config, jobs)

    def with_settings(self, **changes: Any) -> "Study":
        return replace(self, config=self.config.model_copy(update=changes))

    def output(self, name: str, subfolder: str = "") -> Path:
        """outputs/SUBFOLDER/BASENAME_NAME."""
        folder = self.answers or self.folder / "outputs"
        return folder / subfolder / f"{self.config.basename}_{name}"

    def figure(self, name: str) -> Path:
        return (self.answers or self.folder / "figures") / f"{self.config.basename}_{name}"

    @property
    def is_writable(self) -> bool:
        outputs = self.folder / "outputs"
        return not self.is_dry and os.access(outputs if outputs.exists() else self.folder, os.W_OK)

    @cached_property
    def checksums(self) -> Checksums:
        return Checksums(self.folder)

    @cached_property
    def opened(self) -> dict[str, Any]:
        """The parts that this run has solved or opened, which the later stages need not load."""
        return {}

    @property
    def delays_path(self) -> Path:
        return self.output("delays.csv", "measurement")

    @property
    def model_path(self) -> Path:
        return self.output("model.nc")

    def resolve(self, name: str) -> Path:
        return self.folder / Path(name).expanduser()

    def matches(self, key: str, patterns: Sequence[str]) -> list[Path]:
        """What the patterns of a setting match. Each must match something."""
        found: dict[Path, Path] = {}
        for pattern in patterns:
            names = glob.glob(str(Path(pattern).expanduser()), root_dir=self.folder, recursive=True)  # noqa: PTH207
            paths = (
                [self.resolve(pattern)]
                if self.resolve(pattern).exists()
                else map(self.resolve, sorted(names))
            )
            if not (matched := {path.resolve(): path for path in paths}):
                raise self.setting_error(
                    key, f"nothing matches {pattern!r}. Paths count from the study's folder."
                )
            found |= matched
        return list(found.values())

    def setting_error(self, key: str, problem: str) -> InputError:
        path = self.folder / CONFIG_PATH
        rows = path.read_bytes().lower().splitlines() if path.exists() else []
        line = next(
            (n for n, row in enumerate(rows, 1) if row.startswith(f"{key}:".encode())), None
        )
        return file_error(path, line, f"{key}: {problem}")

    @cached_property
    def grid(self) -> Grid:
        return self.config.grid.build()

    @cached_property
    def reference(self) -> RadialModel:
        name = self.config.reference_model
        if name.lower() in BUILT_IN_MODELS:
            return load_model(name)
        places = [self.resolve(name), self.folder / "inputs" / "input_models" / name]
        if not any(place.is_file() for place in places):
            if name.lower() in OBSPY_MODELS:
                return load_model(name)
            raise self.setting_error("reference_model", f"no file {name}. Give {MODEL_CHOICES}.")
        return load_model(next(place for place in places if place.is_file()))

    @cached_property
    def crust(self) -> Crust | None:
        name = self.config.crust
        if name.lower() == "none":
            return None
        if name.lower() == "simple":
            return simple_crust()
        if name.lower() == "crust1.0" and not self.resolve(name).exists():
            return read_crust1(fetch_crust1())
        return read_crust1(self.resolve(name))

    @property
    def crust_identity(self) -> dict[str, Any]:
        """All that the columns depend on."""
        return {
            "reference_model": self.reference.fingerprint,
            "crust": self.crust.fingerprint if self.crust else None,
            "crust_q_mu": self.config.crust_q_mu,
        }

    def stage(
        self,
        name: str,
        settings: dict[str, Any],
        work: Callable[[], Sequence[Path]],
        *,
        uses: Sequence[str] = (),
        problem: str = "",
    ) -> None:
        """Do `work`, which returns the files it wrote, unless they are up to date and whole.

        `uses` names the caches that it draws on, besides those that revisions.py lists for it.
        `problem` is a reason to do it again that the caller has found.
        """
        title, record = name.replace("_", " ").capitalize(), self.stage_record(name)
        made_from = [*uses, "invert" if name.startswith("invert_") else name]
        if record:
            reasons = self.changes_since(name, settings, uses)
            problem = problem or ("" if reasons else self._damage(name, record))
            if not (reasons := reasons + [problem] * bool(problem)):
                log.info("%s: up to date.", title)
                return
            if self.is_dry:
                raise WouldRun(name, "; ".join(reasons))
            log.info("%s: made again, because %s.", title, "; ".join(reasons))
        elif self.is_dry:
            raise WouldRun(name, "it has not run yet")
        elif self.record_path(name).exists():
            log.info("%s: made again, because %s is damaged.", title, self.record_path(name))
        # The old record stays until then. If the run is killed, its checksums show what changed.
        checksums, revisions = self.checksums.of(*work()), revisions_behind(made_from)
        facts = {"key": digest(settings, revisions), "revisions": revisions}
        files = {"files": list(checksums), "checksums": checksums}
        write_record(self.record_path(name), provenance(*RECORD_FORMAT, settings) | facts | files)

    def changes_since(
        self, name: str, settings: dict[str, Any], uses: Sequence[str] = ()
    ) -> list[str]:
        """Clauses on how the program and the settings differ from when a stage last ran."""
        record, own = self.stage_record(name), "invert" if name.startswith("invert_") else name
        return [
            *reasons_since(record.get("revisions", {}), [*uses, own]),
            *changed_settings(recorded_settings(record), settings),
        ]

    def read_table(self) -> pd.DataFrame:
        """The delay table, with its rejected rows too. It is read again only if it has changed."""
        state = checksum(self.delays_path) if self.delays_path.exists() else None
        if state is None or self.__dict__.get("_table", [None])[0] != state:
            self.__dict__["_table"] = state, read_delays(self.delays_path)
        return self.__dict__["_table"][1].copy(deep=False)

    def _damage(self, name: str, record: dict[str, Any]) -> str:
        """A clause that names a damaged file of a stage. Those of 0.1.0 get their checksums."""
        if "checksums" in record:
            try:
                self.checksums.verify(record["checksums"])
            except Damage as damage:
                return str(damage)
            return ""
        paths = [self.folder / file for file in record["files"]]
        paths = [path for path in paths if path != self.delays_path]  # which users may edit
        for path in paths:
            if not is_readable(path) or has_a_hole(path):
                return f"{self.checksums.name(path)} is {'damaged' if path.exists() else 'missing'}"
        self.add_to_record(name, checksums=self.checksums.of(*paths))
        return ""

    def record_path(self, name: str) -> Path:
        return self.output(f"{name}.json", "stages")

    def stage_record(self, name: str) -> dict[str, Any]:
        """How a stage last ran to its end; empty if it has not, or if the record is damaged."""
        return read_record(self.record_path(name))

    def add_to_record(self, name: str, **facts: Any) -> None:
        record = self.stage_record(name)
        if self.is_writable and record | facts != record:
            write_record(self.record_path(name), record | facts)

    @contextmanager
    def working(self, scheduler: str | None = None) -> Iterator[None]:
        """Holds the study's lock, and sends parallel work to these cores or to a Dask cluster."""
        scheduler = scheduler or self.scheduler
        if (self.config.solver.memory_gb or 0) > (allowed_gb := machine_memory_bytes() / 1e9):
            log.warning(
                "solver.memory_gb is more than the %.3g GB that this machine or job allows, so the "
                "run may be killed. Lower it, or leave it out.",
                allowed_gb,
            )
        if not self.is_writable:  # stages that are up to date write nothing
            with using_cores(self.jobs):
                yield
            return
        (self.folder / "outputs").mkdir(exist_ok=True)
        with ExitStack() as stack:
            alone = stack.enter_context(taking_turns(self.folder / "outputs" / ".lock"))
            for place in ("inputs", "outputs", "figures"):
                remove_leftovers(self.folder / place, only_old=not alone)
            stack.enter_context(using_cores(self.jobs))
            if scheduler:
                stack.enter_context(_connect(scheduler))
                stack.enter_context(
                    joblib.parallel_config("dask", wait_for_workers_timeout=_WORKER_WAIT_S)
                )
            yield


def _connect(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise SolaTomoError(
            "--scheduler needs Dask. Install it with `pip install distributed`."
        ) from None
    try:
        return Client(scheduler, timeout=20)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {scheduler} ({one_line(error)}). Check the address."
        ) from None
