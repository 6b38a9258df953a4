"""An earthquake as a centroid moment tensor."""

from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from sola_tomo.arrays import Floats
from sola_tomo.errors import InputError
from sola_tomo.geometry import check_position, unit_vectors

TENSOR_ELEMENTS = ("mrr", "mtt", "mpp", "mrt", "mrp", "mtp")


@dataclass(frozen=True)
class Event:
    """A centroid moment tensor.

    Attributes
    ----------
    time
        The centroid time. One without a time zone is UTC.
    half_duration_s
        Half the base of a triangular moment rate centred on that time; 0 is a step in moment.
    moment_tensor_nm
        Mrr, Mtt, Mpp, Mrt, Mrp, Mtp in N m, with axes up, south and east.
    """

    name: str
    time: datetime
    latitude_deg: float
    longitude_deg: float
    depth_km: float
    half_duration_s: float
    moment_tensor_nm: tuple[float, ...]

    def __post_init__(self) -> None:
        check_position(self.latitude_deg, self.longitude_deg)
        if not -10 <= self.depth_km <= 6371:
            raise InputError(f"the depth {self.depth_km:g} is not in the Earth. Give it in km.")
        if not 0 <= self.half_duration_s < 1e4:
            raise InputError("the half duration must be 0 to 10,000 s. Write 0 for a step.")
        tensor = tuple(float(value) for value in self.moment_tensor_nm)
        if len(tensor) != 6 or not all(abs(value) < 1e40 for value in tensor) or not any(tensor):
            raise InputError("the moment tensor needs six finite elements, not all of them zero.")
        object.__setattr__(self, "moment_tensor_nm", tensor)
        object.__setattr__(self, "time", as_utc(self.time))

    @property
    def position(self) -> Floats:
        return unit_vectors(self.latitude_deg, self.longitude_deg)

    @property
    def magnitude(self) -> float:
        """Mw, as the Global CMT project defines it."""
        squares = np.square(self.moment_tensor_nm) @ [1, 1, 1, 2, 2, 2]
        return float(2 / 3 * (np.log10(np.sqrt(squares / 2)) - 9.1))


def as_utc(time: datetime) -> datetime:
    """A time in UTC, from a datetime or an ObsPy UTCDateTime."""
    time = getattr(time, "datetime", time)
    return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
