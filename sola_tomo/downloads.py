"""The folder for what all studies share, and checksummed downloads into it."""

import os
from pathlib import Path

import platformdirs

from sola_tomo.errors import SolaTomoError, one_line
from sola_tomo.progress import log


def cache_folder() -> Path:
    """SOLA_TOMO_CACHE, or the user's cache folder."""
    return Path(os.environ.get("SOLA_TOMO_CACHE") or platformdirs.user_cache_dir("sola-tomo"))


def download(url: str, path: Path, sha256: str | None, alternative: str) -> Path:
    """`path`, fetched from `url` unless it is there already with the right checksum."""
    import pooch

    pooch.get_logger().setLevel("WARNING")
    if not path.exists():
        log.info("Downloading %s", url)
    try:
        downloader = pooch.HTTPDownloader(timeout=30)
        pooch.retrieve(url, sha256, path.name, path.parent, downloader=downloader)
    except (OSError, ValueError) as error:
        reason = "its checksum is wrong" if "hash" in str(error) else one_line(error)[:120]
        raise SolaTomoError(
            f"cannot download {url} ({reason}). Get that file some other way and save it as "
            f"{path}, {alternative}."
        ) from None
    return path
