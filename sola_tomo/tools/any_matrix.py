"""SOLA on a folder that holds anyone's matrix. It loads none of the seismological libraries."""

from typing import Any

import pandas as pd

from sola_tomo.compat.sola_base import read_sola_folder
from sola_tomo.inversion.any_matrix import solve_sola
from sola_tomo.sola.planning import SolverSettings
from sola_tomo.text.tables import write_table


def write_solution(folder: str, eta: float, output: str, **settings: Any) -> None:
    matrix, data, sigma, volumes, targets, numbers = read_sola_folder(folder)
    solution = solve_sola(matrix, data, sigma, volumes, targets, eta, SolverSettings(**settings))
    table = pd.DataFrame(
        {
            "k": numbers,
            "estimate": solution.estimate,
            "sigma": solution.sigma,
            "misfit": solution.misfit,
        }
    )
    if solution.accuracy["samples"]:
        table["sigma_relative_error"] = solution.accuracy["sigma_relative_error"]
    write_table(table, output)
