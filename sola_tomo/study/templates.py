"""The folders and the commented settings of a new study."""

import re
from pathlib import Path

from sola_tomo.errors import file_error
from sola_tomo.storage import file_name, write_text
from sola_tomo.study.folder import CONFIG_PATH
from sola_tomo.text.files import FilePath

_FOLDERS = (
    *("inputs/sources", "inputs/stations", "inputs/observed_seismograms", "inputs/input_models"),
    *("outputs/measurement", "figures/crust_measurements"),
)
_HEAD = """\
# A sola-tomo study. Paths count from the study's folder. {values}
basename: {basename}

reference_model: prem    # prem, prem_noocean, or a MINEOS card
crust: crust1.0          # crust1.0 (downloaded once), a folder or archive that holds it, or none
# starting_model: alps.nc    # your own absolute vs; `moho: FILE` gives your own Moho
"""
_DATA = """\
# waves: [rayleigh]      # rayleigh, love; with delay tables, the default is all that they hold
# periods_s: [40, 60, 80, 100]    # likewise

# The data: choose one of these three.
# 1. Folders, each with a source file, records and responses:
# waveforms: ["events/C2017*"]
# 2. Tables of delays:
# delays: ["visser2008/R*.gz"]
# 3. Downloads into inputs/, by `sola-tomo get_data` or `sola-tomo run`:
# events: {start: 2013-01-01, end: 2013-04-01, min_magnitude: 6.3}
# stations: {networks: [IU, II]}
"""
_INVERSION = """\
grid: {spacing_deg: 2, top_km: 25, bottom_km: 600, thickness_km: 25}
# targets: {radius_km: 600, half_height_km: 50}    # the default follows the coverage
eta: auto                # larger: smaller uncertainty, and worse resolution

# errors:
#   model: estimated     # learned from the residuals; stated takes sigma_s as given and independent
#   moho_percent: 12     # error of the crust's thickness; 0 trusts the crust
#   moho_length_km: auto # how far that error is alike: 1000 on the globe, and less in a region
#   leakage_percent: 0.5 # how far vp and density vary apart from vs; 0 leaves that out of sigma
# anisotropy:
#   joint: true          # with both waves, solve for vs and xi together; false inverts them apart
#   expected_rms_percent: 1    # of vsh - vsv
"""
_METADATA = """\
# For the model file, if you submit it to EarthScope's EMC:
# metadata: {title: "", author_name: "", author_institution: "", reference: "", reference_pid: ""}
"""


def create_study(folder: FilePath, settings: str | None = None) -> Path:
    """Make a study's folders and its settings file, which is returned. Nothing is overwritten."""
    path = unused_settings_path(folder)
    for name in _FOLDERS:
        (Path(folder) / name).mkdir(parents=True, exist_ok=True)
    write_text(path, settings or commented_settings(folder))
    return path


def unused_settings_path(folder: FilePath) -> Path:
    path = Path(folder) / CONFIG_PATH
    if path.exists():
        raise file_error(path, None, "a study is here already. Choose another folder.")
    return path


def commented_settings(folder: FilePath, data: str = "", inversion: str = "") -> str:
    """The text of a settings file, with these parts in place of the usual ones."""
    basename = Path(folder).resolve().name
    basename = basename if file_name(basename) == basename else "study"
    is_plain = re.fullmatch(r"[^\W\d]\w*", basename) and basename.lower() != "null"
    head = _HEAD.format(
        basename=basename if is_plain else quoted(basename),
        values="The numbers suit the tables." if inversion else "Values shown are the defaults.",
    )
    return "\n".join([head + (data or _DATA), inversion or _INVERSION, _METADATA])


def quoted(text: str) -> str:
    """Users' text as a YAML string that is read back letter for letter."""

    def escaped(letter: str) -> str:
        if letter in '"\\':
            return f"\\{letter}"
        return letter if letter.isalnum() or " " <= letter <= "~" else f"\\U{ord(letter):08x}"

    return f'"{"".join(map(escaped, text))}"'
