"""An earthquake as a centroid moment tensor."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from sola_tomo.arguments import public
from sola_tomo.arrays import Floats
from sola_tomo.errors import InputError
from sola_tomo.geometry import check_position, unit_vectors

TENSOR_ELEMENTS = ("mrr", "mtt", "mpp", "mrt", "mrp", "mtp")
NM_PER_DYNE_CM = 1e-7


@public
@dataclass(frozen=True, repr=False)
class Event:
    """A centroid moment tensor.

    Parameters
    ----------
    name : str
        Such as the catalogue's. Point sources that share a name are parts of one earthquake.
    time : datetime or obspy.UTCDateTime
        The centroid time. One without a time zone is UTC.
    latitude_deg, longitude_deg : float
        The centroid's geographic position in degrees, positive north and east.
    depth_km : float
        Its depth in km below sea level.
    half_duration_s : float
        Half the base, in seconds, of a triangular moment rate centred on that time. 0 is a step
        in moment.
    moment_tensor_nm : six floats
        Mrr, Mtt, Mpp, Mrt, Mrp, Mtp in N m, with axes up, south and east.

    Examples
    --------
    >>> from datetime import datetime
    >>> import sola_tomo as st
    >>> st.Event("TEST", datetime(2020, 1, 1), -20, 170, 15, 4, (1e19, -1e19, 0, 0, 0, 0))
    Event 'TEST': Mw 6.60 at 2020-01-01 00:00:00.00 UTC, half duration 4 s
      latitude -20, longitude 170 degrees, depth 15 km
      Mrr, Mtt, Mpp, Mrt, Mrp, Mtp = 1e+19, -1e+19, 0, 0, 0, 0 N m
    """

    name: str
    time: datetime
    latitude_deg: float
    longitude_deg: float
    depth_km: float
    half_duration_s: float
    moment_tensor_nm: tuple[float, ...]

    def __post_init__(self) -> None:
        tensor = tuple(float(value) for value in self.moment_tensor_nm)
        check_position(self.latitude_deg, self.longitude_deg)
        if not -10 <= self.depth_km <= 6371:
            raise InputError(f"the depth {self.depth_km:g} is not in the Earth. Give it in km.")
        if not 0 <= self.half_duration_s < 1e4:
            raise InputError("the half duration must be 0 to 10,000 s. Write 0 for a step.")
        if len(tensor) != 6 or not all(abs(value) < 1e40 for value in tensor) or not any(tensor):
            raise InputError("the moment tensor needs six finite elements, not all of them zero.")
        object.__setattr__(self, "moment_tensor_nm", tensor)
        object.__setattr__(self, "time", as_utc(self.time))

    def __repr__(self) -> str:
        time = f"{self.time:%Y-%m-%d %H:%M:%S.%f}"[:-4]
        tensor = ", ".join(f"{value:.4g}" for value in self.moment_tensor_nm)
        return (
            f"Event {self.name!r}: Mw {self.magnitude:.2f} at {time} UTC, "
            f"half duration {self.half_duration_s:g} s\n"
            f"  latitude {self.latitude_deg:g}, longitude {self.longitude_deg:g} degrees, "
            f"depth {self.depth_km:g} km\n"
            f"  {', '.join(map(str.capitalize, TENSOR_ELEMENTS))} = {tensor} N m"
        )

    @property
    def position(self) -> Floats:
        """The epicentre as a geocentric unit vector, with x through 0 E and z to the north."""
        return unit_vectors(self.latitude_deg, self.longitude_deg)

    @property
    def magnitude(self) -> float:
        """The moment magnitude Mw, as the Global CMT project defines it."""
        squares = np.square(self.moment_tensor_nm) @ [1, 1, 1, 2, 2, 2]
        return moment_magnitude(np.sqrt(squares / 2))


def moment_magnitude(moment_nm: float) -> float:
    """Mw for a scalar moment in N m."""
    return float(2 / 3 * (np.log10(moment_nm) - 9.1))


def one_point_source(parts: Sequence[Event]) -> Event:
    """The only part of an earthquake, for work that cannot sum several."""
    if len(parts) > 1:
        raise InputError(
            f"{parts[0].name} is made of {len(parts)} point sources, but one is needed here: only "
            "synthetic seismograms sum them. Give the earthquake's single centroid moment tensor."
        )
    return parts[0]


def as_utc(time: datetime) -> datetime:
    """A time in UTC, from a datetime or an ObsPy UTCDateTime."""
    time = getattr(time, "datetime", time)
    if not isinstance(time, datetime):
        raise InputError(f"a time must be a datetime or UTCDateTime, not {type(time).__name__}.")
    return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
