"""Which tensor and origin of a QuakeML event make its source, and in what units.

An error in the source's time goes whole into every delay, so each doubtful choice is reported.
"""

import re
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import obspy
from obspy.core.event import Event as ObspyEvent
from obspy.core.event import FocalMechanism, Origin

from sola_tomo.data.events import NM_PER_DYNE_CM, TENSOR_ELEMENTS, Event, moment_magnitude
from sola_tomo.errors import InputError
from sola_tomo.progress import log

_GLOBAL_CMT = re.compile(r"gcmt|global[\W_]?cmt|\bhrvd?\b|harvard", re.IGNORECASE)
_LARGEST_MAGNITUDE = 9.7  # Chile's earthquake of 1960 had 9.5
_DEEPEST_KM = 800.0
# From this size up a fault is kilometres wide, and its centroid is deeper than 800 m.
_WIDE_FAULT_MAGNITUDE = 5.5
# The tensor's Mw less the stated magnitude. Body and surface waves understate great earthquakes.
_EXCESS_OVER_MW, _EXCESS_OVER_OTHERS = (-0.6, 0.6), (-1.2, 2.7)


def source_names(catalogue: obspy.Catalog) -> list[str]:
    """A name for each event. Identifiers that end alike are used whole, to keep events apart."""
    shared = Counter(name for name, _ in {(_name(e), str(e.resource_id)) for e in catalogue})
    return [
        _name(e) if _stated_name(e) or shared[_name(e)] == 1 else str(e.resource_id)
        for e in catalogue
    ]


def event_from_obspy(event: ObspyEvent, name: str | None = None, file: object = None) -> Event:
    """An ObsPy event's moment tensor at its centroid. Warnings name the `file`, if there is one."""
    name = name or _name(event)
    label = f"Source {name}" if file is None else f"{file}, source {name}"
    mechanism = _mechanism(event, label)
    origin = _centroid(event, mechanism, label)
    if any(x is None for x in (origin.time, origin.latitude, origin.longitude, origin.depth)):
        raise InputError("its origin is incomplete. Use a Global CMT solution.")
    if origin.depth > 1e3 * _DEEPEST_KM:
        raise InputError(f"no earthquake is {origin.depth / 1e3:g} km deep. Give the depth in m.")
    function = mechanism.moment_tensor.source_time_function
    if not (function and function.duration):
        log.warning("%s states no duration, so it is taken as a step.", label)
    half_duration_s = function.duration / 2 if function and function.duration else 0.0
    if function and function.type == "box car":
        half_duration_s *= np.sqrt(2)  # the triangle with the boxcar's variance
    place = float(origin.latitude), float(origin.longitude), origin.depth / 1e3
    source = Event(name, origin.time, *place, half_duration_s, _tensor(mechanism))
    return _in_standard_units(source, _stated_magnitude(event, mechanism), label)


def _stated_name(event: ObspyEvent) -> str:
    return next((d.text for d in event.event_descriptions if d.type == "earthquake name"), "")


def _name(event: ObspyEvent) -> str:
    return _stated_name(event) or re.split("[/=]", str(event.resource_id))[-1]


def _with_id(items: list[Any], identifier: object) -> Any:
    """ObsPy's own look-up can return a namesake from another file."""
    return next((item for item in items if str(item.resource_id) == str(identifier)), None)


def _agency(*items: Any) -> str:
    return next(filter(None, (i.creation_info and i.creation_info.agency_id for i in items)), "")


def _tensor(mechanism: FocalMechanism) -> tuple[float, ...]:
    """The six elements, or nothing if any is missing."""
    tensor = mechanism.moment_tensor and mechanism.moment_tensor.tensor
    elements = tuple(tensor[f"m_{name[1:]}"] for name in TENSOR_ELEMENTS) if tensor else ()
    return () if None in elements else elements


def _is_global_cmt(event: ObspyEvent, mechanism: FocalMechanism) -> bool:
    moment = mechanism.moment_tensor
    parts = filter(None, (mechanism, moment, _with_id(event.origins, moment.derived_origin_id)))
    credits = (
        f"{part.resource_id} {_agency(part)} {part.creation_info and part.creation_info.author}"
        for part in parts
    )
    return any(map(_GLOBAL_CMT.search, credits))


def _mechanism(event: ObspyEvent, label: str) -> FocalMechanism:
    """The preferred one with a whole tensor, or else Global CMT's, or else the first."""
    whole = [mechanism for mechanism in event.focal_mechanisms if _tensor(mechanism)]
    if not whole or not event.origins:
        raise InputError("it has no origin with a moment tensor. Use a Global CMT solution.")
    preferred = _with_id(whole, event.preferred_focal_mechanism_id)
    chosen = preferred or min(
        whole, key=lambda m: (m.evaluation_status == "rejected", not _is_global_cmt(event, m))
    )
    maker = _agency(chosen.moment_tensor, chosen) or chosen.resource_id
    if not preferred and (len(whole) > 1 or event.preferred_focal_mechanism_id):
        log.warning(
            "%s prefers none of its %d whole moment tensors, so that of %s is taken. To choose "
            "another, set preferredFocalMechanismID.",
            *(label, len(whole), maker),
        )
    if chosen.evaluation_status == "rejected":
        log.warning("%s: the tensor of %s is marked as rejected. Use another.", label, maker)
    return chosen


def _is_centroid(origin: Origin) -> bool:
    if origin.origin_type:
        return origin.origin_type == "centroid"
    # EarthScope's copies of Global CMT's solutions mark it only in its identifier.
    named = re.search("cmtorigin|centroid", str(origin.resource_id).rpartition("/")[2], re.I)
    return bool(named) or origin.depth_type == "from moment tensor inversion"


def _centroid(event: ObspyEvent, mechanism: FocalMechanism, label: str) -> Origin:
    """The origin that the tensor was derived with, unless it points past its centroid."""
    moment = mechanism.moment_tensor
    derived = _with_id(event.origins, moment.derived_origin_id)
    if derived and _is_centroid(derived):
        return derived
    others = [m.moment_tensor for m in event.focal_mechanisms if m is not mechanism]
    taken = {str(other.derived_origin_id) for other in others if other}
    agency = _agency(moment, mechanism).lower()
    centroids = [
        origin
        for origin in filter(_is_centroid, event.origins)
        if str(origin.resource_id) not in taken
        and origin.evaluation_status != "rejected"
        and (not agency or _agency(origin).lower() in ("", agency))
    ]
    if centroids:
        origin = _with_id(centroids, event.preferred_origin_id) or centroids[0]
        if moment.derived_origin_id or len(centroids) > 1:
            log.warning(
                "%s: its tensor points at no centroid, so the centroid at %s is taken. To choose "
                "another origin, give it the type centroid and name it in derivedOriginID.",
                *(label, origin.time),
            )
        return origin
    preferred = _with_id(event.origins, event.preferred_origin_id)
    origin = derived or preferred or event.origins[0]
    is_start = (
        origin.origin_type
        or str(origin.resource_id) == str(mechanism.triggering_origin_id)
        or re.search("reforigin|hypocent", str(origin.resource_id), re.IGNORECASE)
    )
    if is_start or not derived or (event.preferred_origin_id and not preferred):
        log.warning(
            "%s gives no centroid for its tensor, so the origin at %s stands in. If that is the "
            "hypocentre, every delay will be seconds too late. Use Global CMT's ndk or "
            "CMTSOLUTION file, or give the origin the type centroid if it is one.",
            *(label, origin.time),
        )
    return origin


def _stated_magnitude(event: ObspyEvent, mechanism: FocalMechanism) -> tuple[float, bool] | None:
    """The magnitude that best tells the tensor's size, and whether it is a moment magnitude."""
    moment = mechanism.moment_tensor
    # Catalogues write 0 where they have none, and converters compute one from a wrong tensor.
    possible = [m for m in event.magnitudes if m.mag and m.mag <= _LARGEST_MAGNITUDE]
    of_moment = [m for m in possible if (m.magnitude_type or "").lower().startswith("mw")]
    if best := _with_id(possible, moment.moment_magnitude_id) or next(iter(of_moment), None):
        return best.mag, True
    if possible:
        return max(m.mag for m in possible), False
    if (moment.scalar_moment or 0) > 0:
        magnitude = moment_magnitude(moment.scalar_moment)
        return (magnitude, True) if magnitude <= _LARGEST_MAGNITUDE else None
    return None


def _in_standard_units(source: Event, stated: tuple[float, bool] | None, label: str) -> Event:
    """QuakeML asks for N m and m, but some files keep their catalogue's dyne cm and km."""
    depth_m = 1e3 * source.depth_km
    may_be_km = 0 < depth_m <= _DEEPEST_KM
    if stated:
        magnitude, is_mw = stated
        low, high = _EXCESS_OVER_MW if is_mw else _EXCESS_OVER_OTHERS
        tensor_nm = tuple(NM_PER_DYNE_CM * value for value in source.moment_tensor_nm)
        converted = replace(source, moment_tensor_nm=tensor_nm)
        if low <= converted.magnitude - magnitude <= high:
            log.warning(
                "%s states magnitude %.1f, but in N m its tensor has Mw %.2f. The tensor is taken "
                "to be in dyne cm%s.",
                *(label, magnitude, source.magnitude),
                f", and the depth of {depth_m:g} in km" if may_be_km else "",
            )
            return replace(converted, depth_km=depth_m) if may_be_km else converted
    if source.magnitude > _LARGEST_MAGNITUDE:
        raise InputError(
            f"its tensor has Mw {source.magnitude:.2f}, and no earthquake is that large. QuakeML "
            "is in N m and m: divide dyne cm by 1e7, and multiply km by 1000."
        )
    if stated and not low <= source.magnitude - magnitude <= high:
        log.warning(
            "%s states magnitude %.1f, but its tensor has Mw %.2f. Check that it is in N m.",
            *(label, magnitude, source.magnitude),
        )
    elif not stated and not 0 < source.magnitude < 9:
        log.warning("%s has Mw %.2f. Check that its tensor is in N m.", label, source.magnitude)
    if may_be_km and source.magnitude >= _WIDE_FAULT_MAGNITUDE:
        raise InputError(
            f"its depth is {depth_m:g} m, too shallow for the centroid of Mw "
            f"{source.magnitude:.1f}. QuakeML is in m: multiply km by 1000. If the depth is right, "
            "give the source as a CMTSOLUTION."
        )
    if may_be_km:
        log.warning("%s is %g m deep. If that is meant as km, multiply it by 1000.", label, depth_m)
    return source
