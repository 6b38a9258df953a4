"""What to tell the user when no delay is accepted."""

import pandas as pd

from sola_tomo.data.delays import REASONS
from sola_tomo.data.folders import unread_subfolders
from sola_tomo.study.folder import Study
from sola_tomo.study.stages.events import event_folders

_CURES = {
    "unreadable": "Correct or replace that file",
    "bad_source": "Put a CMTSOLUTION, ndk or QuakeML file beside the records",
    "no_records": "Put miniSEED or SAC files into the event's folder, or run get_data",
    "no_coordinates": "Add StationXML or a list called STATIONS, or set stla and stlo in SAC files",
    "no_response": "Add the responses. If they are removed already, set record_units, as in "
    "`record_units: nm/s`",
    "doubtful_metadata": "Correct or remove the metadata that are wrong",
    "missing_component": "Add the channels, or set waves to what the records hold",
    "bad_orientation": "Give each channel's azimuth and dip in StationXML or the SAC header",
    "sampling": "Use faster channels or longer periods_s",
    "dead": "Use other channels or stations",
    "clipped": "Use a low-gain channel, farther stations or smaller earthquakes",
    "distance": "Check the places, or change measurement.min_distance_deg and max_distance_deg",
    "higher_orbit": "Use tables of minor or major arcs",
    "source_depth": "Check that the source's depth is in km",
    "cut_off": "Use longer records, and check their times against the source's",
    "gap": "Use records without gaps",
    "nodal": "Add stations in other directions, or lower measurement.min_radiation",
    "major_arc": "Use nearer stations or shorter periods_s",
    "other_event": "Choose earthquakes that are farther apart in time",
    "overtones": "Use shallower earthquakes, or raise measurement.max_overtone_share",
    "low_snr": "Use larger earthquakes, or lower measurement.min_snr",
    "amplitude": "Check the units of the responses and of the moment tensor, and record_units, "
    "which is for records whose response is removed already",
    "low_coherence": "Check the records' times and the source, or use longer periods_s",
    "polarity": "Check the signs of the responses and the channels' orientations",
    "cycle_uncertain": "Add records that are clear at long periods, or name phase-velocity maps "
    "or a 3-D model in measurement.guide_maps or guide_model",
    "relative_only": "Put grid.region_deg round the array, or name a measurement.guide_model",
    "left_out": "Shorten leave_out, or widen events and stations",
    "outside_grid": "Put grid.region_deg round the stations, and leave grid.max_outside unset",
    "outlier": "Check the delays' signs and units, or raise outlier_sigmas",
}
_LACKING = {
    "no_records": "records",
    "no_response": "responses",
    "no_coordinates": "responses",
    "bad_source": "sources",
}


def commonest_reason(study: Study, table: pd.DataFrame) -> str:
    """Sentences that give the commonest rejection in a delay table, an example and the cure."""
    rejected = table[table["status"] != "ok"]
    if rejected.empty:
        return "Add data, or check waves, overtones and periods_s."
    status = str(rejected["status"].value_counts().idxmax())
    meaning = f" ({REASONS[status]})" if status in REASONS else ""
    rows = rejected[rejected["status"] == status].reindex(columns=["detail"])
    details = [text for text in rows["detail"].dropna().astype(str) if text]
    example = f", as in: {details[0].rstrip('.')}" if details else ""
    cure = _subfolder_cure(study, status) or _CURES.get(status, "Add data, or relax the limits")
    return f"The commonest reason is {status}{meaning}{example}. {cure}."


def _subfolder_cure(study: Study, status: str) -> str:
    kind = _LACKING.get(status, "")
    for folder in event_folders(study) if kind else []:
        for subfolder in unread_subfolders(folder).get(kind, []):
            return f"Subfolders are not read: move the {kind} in {subfolder} up into {folder}"
    return ""
