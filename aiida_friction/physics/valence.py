"""Divides the electrons of an atom into those of the frozen core, the bound valence electrons and the nearly free ones.

    Z = Z_core + Z_valence,    Z_valence = Z_bound + Z_conduction

Z is the atomic number, and Z_valence the number of electrons that the pseudopotential treats explicitly. The conduction
electrons are the outer s and p electrons, and the bound ones are those in semicore, d and f shells. The division is our
own rule of thumb from the position in the periodic table, and takes one conduction electron for every transition metal
and lanthanide.
"""

_NOBLE_GASES = {2: "He", 10: "Ne", 18: "Ar", 36: "Kr", 54: "Xe", 86: "Rn"}
_OTHER_CORES = {4: "[He] 2s2", 12: "[Ne] 3s2", 28: "[Ar] 3d10", 46: "[Kr] 4d10", 60: "[Kr] 4d10 4f14"}
_OTHER_CORES |= {68: "[Xe] 4f14", 78: "[Xe] 4f14 5d10"}
# The other heavy elements with one outer electron: the alkali metals, and the columns of Zn and Ga.
_NOT_D_METALS = {37, 55, 87, 30, 48, 80, 31, 49, 81}


def frozen_core(atomic_number: int, valence: float) -> str:
    """Return the configuration of the frozen core, such as "[Ar] 3d10", or its number of electrons if it is unusual."""
    count = atomic_number - valence
    known = {0: "none"} | {electrons: f"[{symbol}]" for electrons, symbol in _NOBLE_GASES.items()} | _OTHER_CORES
    return known.get(int(count), f"{count:g} electrons") if count == int(count) else f"{count:g} electrons"


def conduction_electrons(atomic_number: int) -> int:
    """Return the outer s and p electrons of the metal; transition metals and lanthanides have about one."""
    below = max((count for count in _NOBLE_GASES if count < atomic_number), default=0)
    above = min((count for count in _NOBLE_GASES if count >= atomic_number), default=118)
    if atomic_number - below <= 2:
        return atomic_number - below
    return max(8 - (above - atomic_number), 1)


def bound_states(atomic_number: int, valence: float) -> float:
    """Return the states of one spin in an atom's semicore shells and in its d and f shells, full or not."""
    bound = max(valence - conduction_electrons(atomic_number), 0)
    below = max((count for count in _NOBLE_GASES if count < atomic_number), default=0)
    # The d shell is open from the third column up to the noble metals. The last periods fill an f shell first.
    inner_states = 12 if below >= 54 else 5
    inner_electrons = atomic_number - below - 1
    is_open = below >= 18 and 2 <= inner_electrons <= 2 * inner_states
    empty_states = inner_states - inner_electrons / 2 if is_open and bound else 0
    return bound / 2 + empty_states


def has_d_band(atomic_number: int) -> bool:
    """Whether the element is a transition or a noble metal, whose d band lies at or just below the Fermi energy."""
    return atomic_number > 20 and conduction_electrons(atomic_number) == 1 and atomic_number not in _NOT_D_METALS
