"""Made-up embedded-atom potentials with closed forms, written as LAMMPS reads them."""

import numpy as np
from ase.data import atomic_masses, atomic_numbers

CUTOFF, POINTS, HIGHEST_DENSITY = 5.0, 400, 40.0


def embedding(element, density):
    return -(1 + 0.2 * element) * np.sqrt(density + 0.5)


def density(source, site, distance):
    """`site` matters only in a Finnis-Sinclair file."""
    return (1 + 0.3 * source + 0.5 * site) * 30 * np.exp(-1.3 * distance) * (1 - distance / CUTOFF) ** 2


def pair(first, second, distance):
    return (1 + 0.1 * (first + second)) * 900 * np.exp(-2.6 * distance) * (1 - distance / CUTOFF) ** 2


def angular(order, first, second, distance):
    return 0.2 / order**3 * (1 + first + second) * (1 - distance / CUTOFF) ** 3


def eam_text(elements=("Al",), form="alloy", columns=5, surplus=""):
    """`surplus` follows the last line of each table."""
    distances, densities = np.linspace(0, CUTOFF, POINTS), np.linspace(0, HIGHEST_DENSITY, POINTS)

    def table(values):
        rows = (values[start : start + columns] for start in range(0, POINTS, columns))
        return "\n".join(" ".join(f"{value:.12e}" for value in row) for row in rows) + surplus

    def element_line(symbol):
        return f"{atomic_numbers[symbol]} {atomic_masses[atomic_numbers[symbol]]} 4.05 fcc"

    grid = f"{POINTS} {densities[1]} {POINTS} {distances[1]} {CUTOFF}"
    if form == "eam":
        charges = np.sqrt(distances * pair(0, 0, distances) / (27.2 * 0.529))
        tables = map(table, (embedding(0, densities), charges, density(0, 0, distances)))
        return "\n".join(["made up", element_line(elements[0]), grid, *tables, ""])
    lines, numbers = ["made up", "for tests", "", f"{len(elements)} {' '.join(elements)}", grid], range(len(elements))
    for source in numbers:
        lines += [element_line(elements[source]), table(embedding(source, densities))]
        lines += [table(density(source, site, distances)) for site in (numbers if form == "fs" else [0])]
    pairs = [(first, second) for first in numbers for second in range(first + 1)]
    lines += [table(distances * pair(*each, distances)) for each in pairs]
    lines += [table(angular(order, *each, distances)) for order in (1, 2) for each in pairs if form == "adp"]
    return "\n".join([*lines, ""])
