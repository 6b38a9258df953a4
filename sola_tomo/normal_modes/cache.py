"""Sets of modes kept on disk, under a name that follows from the model's content."""

import zipfile
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from sola_tomo.arguments import public
from sola_tomo.downloads import cache_folder
from sola_tomo.earth.cards import ModelLike, load_model
from sola_tomo.errors import SolaTomoError
from sola_tomo.normal_modes.core import Wave
from sola_tomo.normal_modes.modes import Modes
from sola_tomo.normal_modes.solve import compute_modes
from sola_tomo.progress import log
from sola_tomo.storage import digest, replacing

_REVISION = "0.1.0"  # the release in which the solver's results last changed
_MOST_BYTES = 1e9
_ARRAYS = [field.name for field in fields(Modes) if field.name not in ("model", "wave")]


@public
def cached_modes(
    model: ModelLike, wave: Wave, max_frequency_mhz: float, *, jobs: int = 1, **options: Any
) -> Modes:
    """The modes of `compute_modes`, kept on disk so that a second call returns at once.

    The cache is in the user's cache folder, or in `SOLA_TOMO_CACHE` if that is set. It holds up to
    1 GB, and the sets that were used least recently make room for new ones.

    Parameters
    ----------
    model : RadialModel, str or path
        The Earth model, or anything that `load_model` takes.
    wave : {"rayleigh", "love", "radial", "inner_core"}
        The kind of mode.
    max_frequency_mhz : float
        The top of the band, in mHz.
    jobs : int
        Threads to use, or -1 for all cores.
    **options
        The other keywords of `compute_modes`.

    Returns
    -------
    Modes
        Ordered by degree and then by overtone.

    Examples
    --------
    >>> import sola_tomo as st
    >>> st.cached_modes("prem", "love", 1.0, max_overtone=0).degree.round().tolist()
    [2.0, 3.0, 4.0, 5.0]
    """
    model = load_model(model)
    key = digest(model.fingerprint, wave, float(max_frequency_mhz), options, _REVISION)
    path = cache_folder() / "modes" / f"{key}.npz"
    try:
        with np.load(path) as stored:
            modes = Modes(model, wave, **{name: stored[name] for name in _ARRAYS})
        path.touch()
        return modes
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        modes = compute_modes(model, wave, max_frequency_mhz, jobs=jobs, **options)
    if modes.eigenfunctions.nbytes < _MOST_BYTES / 4:
        try:
            with replacing(path) as temporary:
                np.savez(
                    temporary,
                    allow_pickle=False,
                    **{name: getattr(modes, name) for name in _ARRAYS},
                )
            _make_room(path.parent)
        except (SolaTomoError, OSError) as error:
            log.warning("The modes were not cached: %s", error)
    return modes


def _make_room(folder: Path) -> None:
    total = 0
    for path in sorted(folder.glob("[!.]*.npz"), key=lambda path: -path.stat().st_mtime):
        total += path.stat().st_size
        if total > _MOST_BYTES:
            path.unlink(missing_ok=True)
