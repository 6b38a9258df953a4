"""The events of a set of ASDF files, each with the files that may hold its records."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import fields
from pathlib import Path

from sola_tomo.data import asdf
from sola_tomo.data.event_files import catalogue_entries
from sola_tomo.data.events import Event, one_point_source
from sola_tomo.data.folders import Files
from sola_tomo.errors import InputError, SolaTomoError
from sola_tomo.progress import log


def without_unreadable_asdf(files: Files) -> Files:
    """Without pyasdf, ASDF is passed over beside other records, and is otherwise an error."""
    bundles = list(filter(asdf.is_asdf, files.sources))
    try:
        for path in bundles:
            asdf.require_pyasdf(path)
    except SolaTomoError as error:
        if len(bundles) == len(files.records):
            raise
        log.warning("%s Until then, only the other files are read.", error)
        return _without(files, bundles)
    return files


def bundled_events(files: Files, *, corrected: bool) -> Iterator[tuple[str, Event | str, Files]]:
    """Each source's name, the source or why it cannot be read, and its files.

    A file that holds sources serves those alone. One that holds none serves all.
    """
    events: dict[str, Event | str] = {}
    holders: dict[str, set[Path]] = defaultdict(set)
    for path in files.sources:
        try:
            held = _sources_in(path)
            asdf.report_tags(path, corrected=corrected)
        except InputError as error:
            held = {path.name: str(error)}
        for name, event in held.items():
            if events.setdefault(name, event) != event:
                log.warning("%s gives another source for %s. The first is used.", path, name)
            holders[name].add(path)
    if not events:
        cure = "Add its QuakeML to it, or put it in a folder with a CMTSOLUTION."
        yield files.sources[0].name, f"{files.sources[0]}: it holds no source. {cure}", files
    with_sources = set().union(*holders.values())
    for name, event in events.items():
        yield name, event, _without(files, with_sources - holders[name])


def _sources_in(path: Path) -> dict[str, Event | str]:
    converters = defaultdict(list)
    for name, convert in catalogue_entries(path, asdf.read_catalogue(path)):
        converters[name].append(convert)
    sources: dict[str, Event | str] = {}
    for name, parts in converters.items():
        try:
            sources[name] = one_point_source([convert() for convert in parts])
        except InputError as error:
            sources[name] = f"{path}: {str(error).removeprefix(f'{path}: ')}"
    return sources


def _without(files: Files, paths: Collection[Path]) -> Files:
    kinds = (getattr(files, kind.name) for kind in fields(files))
    return Files(*([path for path in kind if path not in paths] for kind in kinds))
