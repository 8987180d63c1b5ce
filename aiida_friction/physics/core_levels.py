"""Estimates how many electrons T_e would excite out of the core shells that a pseudopotential keeps frozen.

    [−½ d²/dr² + l(l + 1)/2r² − Z/r + v_H(r) + v_xc(r)] u_nl = ε_nl u_nl
    holes = Σ_{frozen shells} N_nl [1 − p(ε_nl)]

The first line is the textbook radial Kohn-Sham equation of a free atom with the nuclear charge Z, the Hartree potential
v_H and the exchange-correlation potential v_xc. N_nl is the number of electrons in a shell. The atom is spherical,
non-relativistic and in the local-density approximation (LDA).

The estimate of the holes is our own, and only decides on a warning. It places the chemical potential of cold matter at
the highest occupied eigenvalue of the atom, and neglects that the core eigenvalues sink as they empty.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh_tridiagonal

from aiida_friction.physics.electron_gas import occupations
from aiida_friction.physics.exchange_correlation import derivatives
from aiida_friction.units import HARTREE_EV

#: With more holes than this in each atom's frozen core, a simple metal gains over 1 % of conduction electrons.
MOST_HOLES = 0.03
_LOG_STEP = 0.03
_ITERATIONS = 40


class Shell(NamedTuple):
    n: int
    momentum: int
    electrons: float
    energy: float


def _filling(atomic_number: int) -> dict[tuple[int, int], int]:
    """Return the electrons of each shell (n, l), by Madelung's rule."""
    shells = sorted(((n, momentum) for n in range(1, 8) for momentum in range(min(n, 4))), key=lambda s: (sum(s), s))
    filling, left = {}, atomic_number
    for n, momentum in shells:
        if left:
            filling[n, momentum] = min(left, 4 * momentum + 2)
            left -= filling[n, momentum]
    return filling


@cache
def atomic_shells(atomic_number: int) -> tuple[Shell, ...]:
    """Return the shells of the spherical, non-relativistic atom in the LDA, from the innermost."""
    radii = np.exp(np.arange(np.log(1e-4 / atomic_number), np.log(30), _LOG_STEP))
    filling = _filling(atomic_number)
    shells: list[Shell] = []
    # The iteration starts from a roughly screened nucleus. The result does not depend on this guess.
    potential = -(1 + (atomic_number - 1) * np.exp(-radii * atomic_number ** (1 / 3))) / radii
    for _ in range(_ITERATIONS):
        charges, shells = np.zeros(len(radii)), []
        for momentum in {momentum for _, momentum in filling}:
            # On the logarithmic mesh, the radial equation is a symmetric tridiagonal eigenproblem for the square root
            # of the charge at each point.
            diagonal = (1 / _LOG_STEP**2 + (momentum + 0.5) ** 2 / 2) / radii**2 + potential
            off_diagonal = -0.5 / (_LOG_STEP**2 * radii[1:] * radii[:-1])
            counts = [count for shell, count in sorted(filling.items()) if shell[1] == momentum]
            energies, states = eigh_tridiagonal(
                diagonal, off_diagonal, select="i", select_range=(0, len(counts) - 1), tol=1e-8
            )
            charges += states**2 @ counts
            shells += [
                Shell(momentum + 1 + nodes, momentum, count, energies[nodes]) for nodes, count in enumerate(counts)
            ]
        inside, outside = np.cumsum(charges), np.cumsum((charges / radii)[::-1])[::-1]
        hartree = (inside - charges) / radii + outside
        density = charges / (4 * np.pi * radii**3 * _LOG_STEP)
        exchange_correlation = derivatives("PZ", density[None], np.zeros((1, 3, len(radii))))[0][0]
        new_potential = hartree + exchange_correlation - atomic_number / radii
        potential += 0.3 * (new_potential - potential)
    return tuple(sorted(shells))


def core_holes(atomic_number: int, valence: float, temperature: float, potential_shift: float) -> float:
    """Return the number of holes in an atom's frozen core at T_e, if μ lies `potential_shift` above its cold value."""
    frozen = atomic_number - valence
    # Below T_e = 0.5 eV no core shell is excited, so the atom need not be solved.
    if frozen <= 0 or temperature < 0.018:
        return 0.0
    shells, holes = atomic_shells(atomic_number), 0.0
    potential = max(shell.energy for shell in shells) + potential_shift
    for shell in shells:
        electrons = min(shell.electrons, frozen)
        holes += electrons * float(occupations(np.array(-shell.energy), -potential, temperature))
        frozen -= electrons
    return holes


def core_warning(element: str, holes: float, temperature: float) -> str:
    return (
        f"T_e = {temperature * HARTREE_EV:.4g} eV would excite about {holes:.1g} electrons of each {element} atom out "
        "of the frozen core of its pseudopotential, so Γ and C_e are too low by more than the stated error: use a "
        "pseudopotential with more valence electrons"
    )
