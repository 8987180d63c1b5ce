"""The measured densities of the elements at ambient pressure, as crystals and as liquids at their melting points.

Those of the liquids are from the table "Density of molten elements and representative salts" of the CRC Handbook of
Chemistry and Physics, 95th edition (2014), as the package `chemicals` 1.5.2 carries it. Mercury is from its table of
liquids at room temperature. Strontium is left out: its entry is nearly three times the density of the solid.
"""

from aiida_friction.io.materials.cell_checks import density_g_per_cm3
from aiida_friction.io.materials.elements import measured_crystal

_LIQUID_DENSITIES_G_PER_CM3 = {
    **{"Li": 0.512, "Be": 1.69, "B": 2.08, "Na": 0.927, "Mg": 1.584, "Al": 2.377, "Si": 2.57, "K": 0.828, "Ca": 1.378},
    **{"Sc": 2.68, "Ti": 4.11, "V": 5.5, "Cr": 6.3, "Mn": 5.95, "Fe": 7.035, "Co": 7.75, "Ni": 7.81, "Cu": 7.997},
    **{"Zn": 6.57, "Ga": 6.08, "Ge": 5.6, "As": 5.22, "Se": 3.99, "Rb": 1.46, "Y": 4.18, "Zr": 5.8, "Mo": 9.33},
    **{"Ru": 10.65, "Rh": 10.7, "Pd": 10.38, "Ag": 9.32, "Cd": 7.996, "In": 7.02, "Sn": 6.979, "Sb": 6.53, "Te": 5.7},
    **{"Cs": 1.843, "Ba": 3.338, "La": 5.94, "Ce": 6.55, "Pr": 6.5, "Nd": 6.89, "Sm": 7.16, "Eu": 5.13, "Gd": 7.4},
    **{"Tb": 7.65, "Dy": 8.37, "Ho": 8.34, "Er": 8.86, "Tm": 8.56, "Yb": 6.21, "Lu": 9.3, "Hf": 12.0, "Ta": 15.0},
    **{"W": 17.6, "Re": 18.9, "Os": 20.0, "Ir": 19.0, "Pt": 19.77, "Au": 17.31, "Hg": 13.53, "Tl": 11.22},
    **{"Pb": 10.66, "Bi": 10.05, "U": 17.3, "Pu": 16.63},
}


def ambient_density_g_per_cm3(symbol: str, is_liquid: bool) -> float | None:
    """Return the measured density of the liquid at its melting point, or of the crystal at room temperature."""
    if is_liquid:
        return _LIQUID_DENSITIES_G_PER_CM3.get(symbol)
    crystal = measured_crystal(symbol)
    return None if crystal is None else round(density_g_per_cm3(crystal), 3)
