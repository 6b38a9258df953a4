"""A study: its settings, where its files live, and which of its results are up to date."""

import glob
import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import filelock
import joblib

from sola_tomo.crust.crust1 import fetch_crust1, read_crust1
from sola_tomo.crust.model import Crust, simple_crust
from sola_tomo.earth.cards import BUILT_IN_MODELS, load_model
from sola_tomo.earth.model import RadialModel
from sola_tomo.errors import InputError, SolaTomoError, file_error, one_line
from sola_tomo.parameterizations.grid import Grid
from sola_tomo.progress import log
from sola_tomo.storage import check_format, digest, file_name, provenance, write_text
from sola_tomo.study.config import Config
from sola_tomo.study.config_file import read_config
from sola_tomo.text.files import FilePath
from sola_tomo.threads import using_cores
from sola_tomo.version import __version__

CONFIG_PATH = Path("inputs/ffswk_sola_params.yaml")
_STAMP_FORMAT = "stage record", 1
_WORKER_WAIT_S = 3600  # a batch queue can take long to start the first worker


@dataclass(frozen=True)
class Study:
    """`jobs` counts cores as joblib does: -1 is all of them."""

    folder: Path
    config: Config
    jobs: int = -1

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

    def output(self, name: str, subfolder: str = "") -> Path:
        """outputs/SUBFOLDER/BASENAME_NAME."""
        return self.folder / "outputs" / subfolder / f"{self.config.basename}_{name}"

    def figure(self, name: str) -> Path:
        return self.folder / "figures" / f"{self.config.basename}_{name}"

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
            raise self.setting_error(
                "reference_model", f"no file {name}. Give prem, prem_noocean or a MINEOS card."
            )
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
        self, name: str, settings: dict[str, Any], work: Callable[[], Sequence[Path]]
    ) -> None:
        """Do `work`, which returns the files it wrote, unless it is done with these settings."""
        key, record = digest(settings, __version__), self.stage_record(name)
        if record.get("key") == key and all((self.folder / f).exists() for f in record["files"]):
            log.info("%s: up to date.", name.replace("_", " ").capitalize())
            return
        path = self.output(f"{name}.json", "stages")
        path.unlink(missing_ok=True)
        files = [str(file.relative_to(self.folder)) for file in work()]
        record = {**provenance(*_STAMP_FORMAT, settings), "key": key, "files": files}
        write_text(path, json.dumps(record, indent=1) + "\n")

    def stage_record(self, name: str) -> dict[str, Any]:
        """How a stage last ran to its end; empty if it has not."""
        path = self.output(f"{name}.json", "stages")
        try:
            record = json.loads(path.read_text(encoding="utf-8"))
        except (FileNotFoundError, ValueError):
            return {}
        check_format(path, record, *_STAMP_FORMAT)
        return record

    @contextmanager
    def working(self, scheduler: str | None = None) -> Iterator[None]:
        """Holds the study's lock, and sends parallel work to these cores or to a Dask cluster."""
        (self.folder / "outputs").mkdir(exist_ok=True)
        lock = filelock.FileLock(self.folder / "outputs" / ".lock")
        with ExitStack() as stack:
            try:
                stack.enter_context(lock.acquire(timeout=0))
            except filelock.Timeout:
                log.warning("Another run is working in this study. Waiting for it to finish.")
                stack.enter_context(lock.acquire())
            for place in ("inputs", "outputs", "figures"):
                for leftover in (self.folder / place).rglob(".partial-*"):
                    leftover.unlink()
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
