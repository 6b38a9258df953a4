"""The files that describe stations and their channels, through ObsPy's readers."""

import io
import re
import warnings

import obspy

from sola_tomo.data import asdf
from sola_tomo.errors import file_error, one_line
from sola_tomo.progress import log
from sola_tomo.text.files import FilePath, decode, read_bytes, xml_bytes

SEED_START = re.compile(rb"[\d ]{6}V[ *]0(05|08|10)")
# The root element of each kind of XML, and ObsPy's name for it. Any other is tried as StationXML.
_XML_FORMATS = {"xseed": "XSEED", "seiscomp": "SC3ML"}
_TITLES = {"STATIONXML": "StationXML", "XSEED": "XML-SEED", "SC3ML": "SeisComP XML"}


def read_inventory(path: FilePath) -> obspy.Inventory | None:
    """StationXML, dataless or full SEED, XML-SEED, SeisComP XML or ASDF. None for other text."""
    if asdf.is_asdf(path):
        return asdf.read_stationxml(path)
    raw = read_bytes(path)
    if SEED_START.match(raw):
        return _parse_seed(path, raw)
    if b"\0" in raw and "dataless" in str(path).rpartition("/")[2].lower():
        raise file_error(path, None, "its first record is not that of SEED. Fetch it again.")
    text = decode(path, raw, names_matter=False)
    if not text.lstrip().startswith("<"):
        return None
    root = re.search(r"<(?:\w+:)?(\w+)", text)
    return parse_inventory(
        path, xml_bytes(text).lstrip(), _XML_FORMATS.get(root[1] if root else "")
    )


def parse_inventory(path: FilePath, content: bytes, kind: str | None = None) -> obspy.Inventory:
    """`kind` is ObsPy's name for the format, and by default StationXML."""
    kind = kind or "STATIONXML"
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            inventory = obspy.read_inventory(io.BytesIO(content), format=kind)
    except Exception as error:  # ObsPy has no exception of its own for a bad file
        problem = f"not {_TITLES.get(kind, kind)} ({one_line(error)}). Fetch it again."
        raise file_error(path, None, problem) from None
    for warning in caught:
        report = (
            log.warning if "Failed to calculate response" in str(warning.message) else log.debug
        )
        report("%s: %s", path, one_line(UserWarning(warning.message)))
    return inventory


def _parse_seed(path: FilePath, raw: bytes) -> obspy.Inventory:
    # ObsPy would return the stages of a response that it has found before the cut.
    if len(raw.rstrip(b"\r\n")) % 256 and len(raw) % 256:
        raise file_error(path, None, "it ends inside a SEED record. Fetch it again.")
    return parse_inventory(path, raw, "SEED")
