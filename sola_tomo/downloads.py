"""The folder for what all studies share, and downloads into it."""

import os
from collections.abc import Callable
from pathlib import Path

import platformdirs

from sola_tomo.errors import InputError, SolaTomoError, one_line
from sola_tomo.progress import log
from sola_tomo.storage import replacing

_SILENCE_S = 30


def cache_folder() -> Path:
    """SOLA_TOMO_CACHE, or the user's cache folder."""
    return Path(os.environ.get("SOLA_TOMO_CACHE") or platformdirs.user_cache_dir("sola-tomo"))


def refresh(url: str, path: Path, check: Callable[[Path], object]) -> None:
    """Fetches a file that has no known checksum, and keeps the earlier copy unless `check` passes.

    Raises FileNotFoundError if the server has no such file, and OSError for any other failure.
    """
    import requests

    reply = requests.get(url, timeout=_SILENCE_S)
    if reply.status_code in (404, 410):
        raise FileNotFoundError("the server has no such file")
    reply.raise_for_status()
    try:
        with replacing(path) as temporary:
            temporary.write_bytes(reply.content)
            check(temporary)
    except InputError as error:
        raise OSError(str(error).replace(str(temporary), "the answer")) from None


def cannot_download(url: str, reason: str, path: Path, alternative: str) -> SolaTomoError:
    return SolaTomoError(
        f"cannot download {url} ({reason}). Get that file some other way and save it as "
        f"{path}, {alternative}."
    )


def download(url: str, path: Path, sha256: str | None, alternative: str) -> Path:
    """`path`, fetched from `url` unless it is there already with the right checksum."""
    import pooch

    pooch.get_logger().setLevel("WARNING")
    if not path.exists():
        log.info("Downloading %s", url)
    try:
        downloader = pooch.HTTPDownloader(timeout=_SILENCE_S)
        pooch.retrieve(url, sha256, path.name, path.parent, downloader=downloader)
    except (OSError, ValueError) as error:
        reason = "its checksum is wrong" if "hash" in str(error) else one_line(error)[:120]
        raise cannot_download(url, reason, path, alternative) from None
    return path
