"""Warnings about a material that is probably not the one that the user means. None of them stops a run."""

from collections.abc import Iterator

import numpy as np

from aiida_friction import units
from aiida_friction.io.materials.composition import formula_of
from aiida_friction.io.materials.densities import ambient_density_g_per_cm3
from aiida_friction.io.materials.elements import magnetic_order, measured_crystal, melting_point_K
from aiida_friction.io.materials.lattices import measured_lattice
from aiida_friction.io.materials.species import element_and_mass
from aiida_friction.results.material import Material

# T_i over the melting point. A mixture has wider bounds, since a eutectic melts far below its elements and a compound
# far above them.
_COLDEST_LIQUID, _COLDEST_LIQUID_MIXTURE = 0.8, 0.6
_HOTTEST_SOLID, _HOTTEST_SOLID_MIXTURE = 1.15, 1.75
# By Lindemann's rule, the melting point goes as ρ^(2γ − 2/3), and the Grüneisen parameter γ of a metal is about 2.
_MELTING_EXPONENT = 10 / 3
# The density over that at ambient pressure.
_USUAL_SOLID_DENSITIES, _USUAL_OTHER_DENSITIES = (0.8, 1.3), (0.6, 1.6)
# Above twice its melting point, a fluid is studied at any density.
_HOTTEST_ORDINARY_LIQUID = 2
_LEAST_MAGNETIC_SHARE = 0.25
# Moments have gone when k_B T nears the exchange splitting.
_HOTTEST_MAGNET_K = 1.0 * units.EV_KELVIN


def material_warnings(material: Material) -> list[str]:
    """Return what is unusual about the phase, the density, the lattice and the spin, each with its cure."""
    checks = (_of_temperature, _of_density, _of_lattice, _of_spin)
    return [warning for check in checks for warning in check(material)]


def _name(material: Material) -> str:
    divisor = np.gcd.reduce(list(material.composition.values()))
    return formula_of({name: count // divisor for name, count in material.composition.items()})


def _elements(material: Material) -> dict[str, float]:
    """Return each element's share of the atoms."""
    shares: dict[str, float] = {}
    for name, count in material.composition.items():
        element = element_and_mass(name)[0]
        shares[element] = shares.get(element, 0) + count / sum(material.composition.values())
    return shares


def _usual_density(material: Material) -> float | None:
    """Return the density at ambient pressure; in a mixture, each element keeps its volume."""
    shares, is_liquid = _elements(material), material.phase == "liquid"
    mass = volume = 0.0
    for element, share in shares.items():
        density = ambient_density_g_per_cm3(element, is_liquid) or ambient_density_g_per_cm3(element, not is_liquid)
        if density is None:
            return None
        mass += share * element_and_mass(element)[1]
        volume += share * element_and_mass(element)[1] / density
    return mass / volume


def _melting_points_K(material: Material) -> dict[str, float]:
    """Return that of each element, or nothing if one is unknown."""
    points = {element: melting_point_K(element) or 0 for element in _elements(material)}
    return points if all(points.values()) else {}


def _of_temperature(material: Material) -> Iterator[str]:
    points, shares, ti_K = _melting_points_K(material), _elements(material), material.ti_K
    if not (points and ti_K):
        return
    is_mixture = len(points) > 1
    stated = ", ".join(f"{element} melts at {point:.0f} K" for element, point in points.items())
    if material.phase == "liquid":
        mean = sum(shares[element] * point for element, point in points.items())
        if ti_K < mean * (_COLDEST_LIQUID_MIXTURE if is_mixture else _COLDEST_LIQUID):
            yield (
                f"{_name(material)} is computed as a liquid at {ti_K:.0f} K, far below its melting point ({stated}), "
                "so the result is that of a glass or of a cell that freezes: add --phase solid, or raise --ti"
            )
        return
    usual = _usual_density(material)
    compression = max(material.density_g_per_cm3 / usual, 1) if usual and material.density_g_per_cm3 else 1
    hottest = max(points.values()) * (_HOTTEST_SOLID_MIXTURE if is_mixture else _HOTTEST_SOLID)
    if ti_K > hottest * compression**_MELTING_EXPONENT:
        yield (
            f"{_name(material)} is computed as a solid at {ti_K:.0f} K, far above its melting point ({stated}), "
            "so it is superheated or melts: use --phase liquid, or lower --ti"
        )


def _of_density(material: Material) -> Iterator[str]:
    usual, density, points = _usual_density(material), material.density_g_per_cm3, _melting_points_K(material)
    is_liquid = material.phase == "liquid"
    if not (usual and density and points):
        return
    if is_liquid and not (material.ti_K and material.ti_K < _HOTTEST_ORDINARY_LIQUID * max(points.values())):
        return
    lowest, highest = _USUAL_OTHER_DENSITIES if is_liquid or len(points) > 1 else _USUAL_SOLID_DENSITIES
    if not lowest <= density / usual <= highest:
        effect = "so it is under a very high pressure" if density > usual else "so it will not hold together"
        yield (
            f"the density {density:.4g} g/cm³ is {density / usual:.2g} times that of {material.phase} "
            f"{_name(material)} at ambient pressure (about {usual:.3g} g/cm³), {effect}: "
            "check --density, or the units of the file"
        )


def _of_lattice(material: Material) -> Iterator[str]:
    if material.phase == "liquid" or material.lattice is None:
        return
    elements = list(_elements(material))
    own = {element: measured_lattice(element) for element in elements}
    # A crystal system alone, such as orthorhombic, says nothing against a space group.
    is_comparable = not material.lattice.startswith("space group") or measured_crystal(elements[0]) is not None
    if (len(elements) == 1 or material.is_random_alloy) and is_comparable and any(own.values()):
        stated = ", ".join(f"{element} is {lattice}" for element, lattice in own.items() if lattice)
        if material.lattice not in own.values():
            yield (
                f"{_name(material)} is computed with the lattice {material.lattice}, but at room temperature {stated}: "
                "unless you mean that phase, check --phase or --structure"
            )
    if material.is_random_alloy and len(elements) > 1:
        yield (
            f"{_name(material)} is computed as a random alloy on the {material.lattice} lattice, and not as an ordered "
            "compound: for a compound, give its cell with --structure"
        )


def _of_spin(material: Material) -> Iterator[str]:
    if material.has_spin is not False or (material.ti_K or 0) > _HOTTEST_MAGNET_K:
        return
    magnetic = {element: share for element, share in _elements(material).items() if magnetic_order(element)}
    if sum(magnetic.values()) < _LEAST_MAGNETIC_SHARE:
        return
    main = max(magnetic, key=lambda element: magnetic[element])
    if magnetic_order(main) == "antiferromagnetic":
        cure = (
            f"give --structure a cell with the kinds {main}1 and {main}2, and opposite values with --set magnetization"
        )
    else:
        cure = "add " + " ".join(f"--set magnetization.{element}=0.5" for element in magnetic)
    nature = "has local moments" if magnetic_order(main) == "local moments" else f"is {magnetic_order(main)}"
    yield (
        f"{main} {nature}, but the run has no spin polarisation, which changes the states at the Fermi level and so "
        f"G_ei: {cure}"
    )
