"""Measured properties of the elements: the crystal at room temperature, the melting point and the magnetic order.

The lattice parameters are the usual handbook values near 295 K. The tests hold them against the element data of
ASE and of pymatgen, from which the melting points are taken. The Debye temperatures are low-temperature limits.
"""

from typing import TYPE_CHECKING, Literal

import numpy as np

if TYPE_CHECKING:
    from ase import Atoms

MagneticOrder = Literal["ferromagnetic", "antiferromagnetic", "local moments"]

# The edge of the cubic cell in Å.
_FCC = {
    **{"Al": 4.0496, "Ca": 5.5884, "Ni": 3.5240, "Cu": 3.6149, "Sr": 6.0849, "Rh": 3.8034, "Pd": 3.8907},
    **{"Ag": 4.0853, "Ce": 5.1610, "Yb": 5.4848, "Ir": 3.8390, "Pt": 3.9242, "Au": 4.0782, "Pb": 4.9508, "Th": 5.0842},
}
_BCC = {
    **{"Li": 3.5093, "Na": 4.2906, "K": 5.328, "V": 3.0240, "Cr": 2.8848, "Fe": 2.8665, "Rb": 5.705, "Nb": 3.3004},
    **{"Mo": 3.1470, "Cs": 6.141, "Ba": 5.028, "Eu": 4.5827, "Ta": 3.3030, "W": 3.1652},
}
_DIAMOND = {"Si": 5.4310, "Ge": 5.6579}
# The edges a and c in Å.
_HCP = {
    **{"Be": (2.2858, 3.5843), "Mg": (3.2094, 5.2108), "Sc": (3.3090, 5.2733), "Ti": (2.9508, 4.6855)},
    **{"Co": (2.5071, 4.0695), "Zn": (2.6649, 4.9468), "Y": (3.6474, 5.7306), "Zr": (3.2320, 5.1470)},
    **{"Tc": (2.7380, 4.3930), "Ru": (2.7059, 4.2815), "Cd": (2.9794, 5.6186), "Gd": (3.6360, 5.7826)},
    **{"Tb": (3.6055, 5.6966), "Dy": (3.5915, 5.6501), "Ho": (3.5778, 5.6178), "Er": (3.5592, 5.5850)},
    **{"Tm": (3.5375, 5.5540), "Lu": (3.5052, 5.5494), "Hf": (3.1964, 5.0511), "Re": (2.7610, 4.4560)},
    **{"Os": (2.7344, 4.3173), "Tl": (3.4566, 5.5248)},
}
_DOUBLE_HCP = {"La": (3.7740, 12.171)}
# The space group, the edges a, b, c in Å, and the sites that generate the cell.
_OTHER_CRYSTALS: dict[str, tuple[int, tuple[float, float, float], list[tuple[float, float, float]]]] = {
    "C": (194, (2.464, 2.464, 6.711), [(0, 0, 1 / 4), (1 / 3, 2 / 3, 1 / 4)]),
    "Mn": (217, (8.9125,) * 3, [(0, 0, 0), (0.3175,) * 3, (0.357, 0.357, 0.0345), (0.0896, 0.0896, 0.282)]),
    "Ga": (64, (4.5197, 7.6633, 4.5260), [(0, 0.1549, 0.0810)]),
    "As": (166, (3.7598, 3.7598, 10.5475), [(0, 0, 0.2271)]),
    "Se": (152, (4.3662, 4.3662, 4.9536), [(0.2254, 0, 1 / 3)]),
    "In": (139, (3.2523, 3.2523, 4.9461), [(0, 0, 0)]),
    "Sn": (141, (5.8318, 5.8318, 3.1819), [(0, 0, 0)]),
    "Sb": (166, (4.3084, 4.3084, 11.274), [(0, 0, 0.2335)]),
    "Te": (152, (4.4572, 4.4572, 5.9290), [(0.2636, 0, 1 / 3)]),
    "Bi": (166, (4.5460, 4.5460, 11.862), [(0, 0, 0.2339)]),
}
_FIRST_TRIGONAL_GROUP, _LAST_HEXAGONAL_GROUP = 143, 194

_MELTING_POINTS_K = {
    **{"H": 14, "He": 1, "Li": 454, "Be": 1560, "B": 2349, "C": 3800, "N": 63, "O": 55, "F": 54},
    **{"Ne": 25, "Na": 371, "Mg": 923, "Al": 933, "Si": 1687, "P": 317, "S": 388, "Cl": 172, "Ar": 84},
    **{"K": 337, "Ca": 1115, "Sc": 1814, "Ti": 1941, "V": 2183, "Cr": 2180, "Mn": 1519, "Fe": 1811, "Co": 1768},
    **{"Ni": 1728, "Cu": 1358, "Zn": 693, "Ga": 303, "Ge": 1211, "As": 1090, "Se": 494, "Br": 266, "Kr": 116},
    **{"Rb": 312, "Sr": 1050, "Y": 1799, "Zr": 2128, "Nb": 2750, "Mo": 2896, "Tc": 2430, "Ru": 2607, "Rh": 2237},
    **{"Pd": 1828, "Ag": 1235, "Cd": 594, "In": 430, "Sn": 505, "Sb": 904, "Te": 723, "I": 387, "Xe": 161},
    **{"Cs": 302, "Ba": 1000, "La": 1193, "Ce": 1068, "Pr": 1208, "Nd": 1297, "Pm": 1373, "Sm": 1345, "Eu": 1099},
    **{"Gd": 1585, "Tb": 1629, "Dy": 1680, "Ho": 1734, "Er": 1802, "Tm": 1818, "Yb": 1097, "Lu": 1925, "Hf": 2506},
    **{"Ta": 3290, "W": 3695, "Re": 3459, "Os": 3306, "Ir": 2739, "Pt": 2041, "Au": 1337, "Hg": 234, "Tl": 577},
    **{"Pb": 601, "Bi": 544, "Po": 527, "Rn": 202, "Ra": 973, "Ac": 1323, "Th": 2115, "Pa": 1841, "U": 1405},
    **{"Np": 910, "Pu": 912},
}
_DEBYE_TEMPERATURES_K = {
    **{"Li": 344, "Be": 1440, "C": 2230, "Na": 158, "Mg": 400, "Al": 428, "Si": 645, "K": 91, "Ca": 230, "Sc": 360},
    **{"Ti": 420, "V": 380, "Cr": 630, "Mn": 410, "Fe": 470, "Co": 445, "Ni": 450, "Cu": 343, "Zn": 327, "Ga": 320},
    **{"Ge": 374, "As": 282, "Se": 90, "Rb": 56, "Sr": 147, "Y": 280, "Zr": 291, "Nb": 275, "Mo": 450, "Ru": 600},
    **{"Rh": 480, "Pd": 274, "Ag": 225, "Cd": 209, "In": 108, "Sn": 200, "Sb": 211, "Te": 153, "Cs": 38, "Ba": 110},
    **{"La": 142, "Gd": 200, "Dy": 210, "Yb": 120, "Lu": 210, "Hf": 252, "Ta": 240, "W": 400, "Re": 430, "Os": 500},
    **{"Ir": 420, "Pt": 240, "Au": 165, "Hg": 72, "Tl": 79, "Pb": 105, "Bi": 119, "Th": 163, "U": 207},
}
_MAGNETIC_ORDERS: dict[MagneticOrder, tuple[str, ...]] = {
    "ferromagnetic": ("Fe", "Co", "Ni"),
    "antiferromagnetic": ("Cr", "Mn"),
    "local moments": ("Ce", "Pr", "Nd", "Pm", "Sm", "Eu", "Gd", "Tb", "Dy", "Ho", "Er", "Tm"),
}


def measured_crystal(symbol: str) -> "Atoms | None":
    """Return the conventional cell of an element at room temperature, or None if it is not in the table."""
    from ase.spacegroup import crystal

    for group, cubic_edges in ((225, _FCC), (229, _BCC), (227, _DIAMOND)):
        if symbol in cubic_edges:
            return crystal(symbol, [(0, 0, 0)], spacegroup=group, cell=cubic_edges[symbol] * np.eye(3))
    for sites, edges in (([(1 / 3, 2 / 3, 1 / 4)], _HCP), ([(0, 0, 0), (1 / 3, 2 / 3, 1 / 4)], _DOUBLE_HCP)):
        if symbol in edges:
            a, c = edges[symbol]
            return crystal([symbol] * len(sites), sites, spacegroup=194, cellpar=[a, a, c, 90, 90, 120])
    if symbol not in _OTHER_CRYSTALS:
        return None
    group, lengths, sites = _OTHER_CRYSTALS[symbol]
    angle = 120 if _FIRST_TRIGONAL_GROUP <= group <= _LAST_HEXAGONAL_GROUP else 90
    return crystal([symbol] * len(sites), sites, spacegroup=group, cellpar=[*lengths, 90, 90, angle])


def melting_point_K(symbol: str) -> float | None:
    """Return the melting point at ambient pressure."""
    return _MELTING_POINTS_K.get(symbol)


def debye_temperature_K(symbol: str) -> float | None:
    """Return the Debye temperature of the element's crystal, where it is in the table."""
    return _DEBYE_TEMPERATURES_K.get(symbol)


def magnetic_order(symbol: str) -> MagneticOrder | None:
    """Return the magnetism of the element's crystal, or None for one without moments."""
    return next((order for order, symbols in _MAGNETIC_ORDERS.items() if symbol in symbols), None)
