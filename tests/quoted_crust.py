"""Four cells of CRUST1.0 (Laske, Masters, Ma & Pasyanos 2013), for tests without the whole."""

import numpy as np

# The place, the height of the surface in km, and for each of the eight layers that is not empty
# its number, the height of its bottom in km, vp and vs in km/s, and density in g/cm3.
# fmt: off
CELLS = {
    "ocean": ((-44.5, -50.5), 0.0, [
        (0, -5.61, 1.5, 0.0, 1.02), (2, -7.37, 2.19, 0.77, 2.0), (5, -7.61, 5.0, 2.7, 2.55),
        (6, -8.13, 6.5, 3.7, 2.85), (7, -9.74, 7.1, 4.05, 3.05),
    ]),
    "craton": ((52.5, -90.5), 0.33, [
        (5, -9.29, 6.2, 3.6, 2.76), (6, -21.66, 6.4, 3.7, 2.81), (7, -34.03, 6.8, 3.9, 2.91),
    ]),
    "tibet": ((33.5, 88.5), 5.15, [
        (2, 5.14, 2.5, 1.07, 2.11), (5, -30.11, 6.0, 3.52, 2.72), (6, -47.02, 6.3, 3.68, 2.79),
        (7, -65.35, 6.6, 3.82, 2.85),
    ]),
    "ice": ((-78.5, 100.5), 3.63, [
        (1, 0.98, 3.81, 1.94, 0.92), (2, 0.38, 3.2, 1.59, 2.26), (5, -13.21, 5.9, 3.43, 2.69),
        (6, -26.8, 6.1, 3.53, 2.74), (7, -37.37, 6.6, 3.82, 2.85),
    ]),
}
# fmt: on
_ELSEWHERE = 0.0, [(7, -20.0, 6.5, 3.7, 2.8)]


def write_crust(folder):
    """The four files of CRUST1.0, with these cells in their places and one layer elsewhere."""
    rows = [_lines(*_ELSEWHERE)] * (180 * 360)
    for (latitude, longitude), *column in CELLS.values():
        # The files start at 89.5 N, 179.5 W, and run east and then south.
        rows[360 * int(89.5 - latitude) + int(longitude + 179.5)] = _lines(*column)
    for ending, lines in zip(("bnds", "vp", "vs", "rho"), zip(*rows, strict=True), strict=True):
        (folder / f"crust1.{ending}").write_text("".join(lines))
    return folder


def _lines(surface_km, layers):
    tables = np.zeros((4, 9))
    tables[0], tables[1:, 8] = surface_km, (8.1, 4.5, 3.3)  # the last values are the mantle's
    for number, bottom_km, *properties in layers:
        tables[0, number + 1 :], tables[1:, number] = bottom_km, properties
    return [" ".join(f"{value:g}" for value in table) + "\n" for table in tables]
