"""Our vectorised EMT against ASE's, the neighbour list against ASE's search, and the guards of CHGNet."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from ase.calculators.emt import EMT
from ase.neighborlist import neighbor_list
from hypothesis import given
from hypothesis import strategies as st

from aiida_friction.dynamics.andersen import run_segment
from aiida_friction.dynamics.chgnet import Chgnet, chgnet_obstacle
from aiida_friction.dynamics.effective_medium import EffectiveMedium
from aiida_friction.dynamics.potential import NeighbourList
from aiida_friction.errors import FrictionError


def sheared_alloy(seed):
    random = np.random.default_rng(seed)
    atoms = bulk("Cu", a=3.9).repeat((1, 2, 3))
    atoms.symbols = random.choice(["Al", "Cu", "Ag", "Au", "Ni", "Pd", "Pt"], len(atoms))
    atoms.set_cell(atoms.cell @ (np.eye(3) + 0.06 * random.normal(size=(3, 3))), scale_atoms=True)
    atoms.positions += 0.2 * random.normal(size=(6, 3)) + random.integers(-2, 3, (6, 3)) @ atoms.cell
    return atoms


@given(st.integers(0, 10**6), st.booleans())
def test_emt_has_the_energy_and_forces_of_ase(seed, asap_cutoff):
    ours, theirs = sheared_alloy(seed), sheared_alloy(seed)
    ours.calc, theirs.calc = EffectiveMedium(asap_cutoff), EMT(asap_cutoff=asap_cutoff)
    assert ours.get_potential_energy() == pytest.approx(theirs.get_potential_energy(), abs=1e-9)
    assert ours.get_forces() == pytest.approx(theirs.get_forces(), abs=1e-9)


def test_the_neighbour_list_misses_no_pair_of_wandering_atoms():
    atoms, random = sheared_alloy(0), np.random.default_rng(0)
    pairs, drift = NeighbourList(atoms.cell[:], 4.5), 0.1 * random.normal(size=(6, 3))
    for _ in range(40):
        atoms.positions += drift
        assert np.sort(pairs.pairs(atoms.positions).distances) == pytest.approx(np.sort(neighbor_list("d", atoms, 4.5)))


def segment(atoms, calculator, steps, temperature_K):
    parameters = {"calculator": calculator, "arguments": {}, "steps": steps, "seed": [0, 0]}
    parameters |= {"time_step_fs": 2.0, "temperature_K": temperature_K, "collision_steps": 10**9}
    return run_segment(atoms, parameters, {})


def test_without_collisions_the_dynamics_conserves_energy_and_is_that_with_the_emt_of_ase():
    ours, theirs = (segment(sheared_alloy(1), name, 60, 1500.0) for name in ("emt", "ase.calculators.emt:EMT"))
    assert ours.positions == pytest.approx(theirs.positions, abs=1e-8)
    kinetic_eV = 9 * 8.617e-5 * ours.temperatures_K
    assert np.ptp(ours.total_energies_eV) < 0.01 * np.ptp(kinetic_eV)


@pytest.mark.parametrize(
    ("symbols", "volume_per_atom", "ti_eV", "reason"),
    [
        (["W"], 17.35, 0.32, None),
        (["Si"], 18.1, 0.15, None),
        (["Hg", "K"], 55, 0.03, None),
        (["W"], 17.35, 1.0, "above our limit"),
        (["Fe"], 7.0, 0.3, "0.59 times"),
        (["Al"], 45, 0.3, "2.71 times"),
        (["Am"], 30, 0.1, "not trained on Am"),
        (["H", "Ti"], 10, 0.1, "H has no tabulated density"),
    ],
)
def test_chgnet_is_kept_to_condensed_matter_near_ambient_pressure(symbols, volume_per_atom, ti_eV, reason):
    obstacle = chgnet_obstacle(symbols, volume_per_atom * len(symbols), ti_eV)
    assert obstacle is None if reason is None else reason in obstacle


@pytest.mark.slow
def test_chgnet_has_forces_that_are_the_slope_of_its_energy_and_stops_at_a_close_pair():
    pytest.importorskip("chgnet")
    atoms = bulk("W", cubic=True).repeat((2, 1, 1))
    atoms.rattle(0.15, seed=1)
    field = Chgnet().force_field(atoms)
    _, forces = field(atoms.positions)
    step = 0.02 * forces / np.linalg.norm(forces)
    (ahead, _), (behind, _) = field(atoms.positions + step), field(atoms.positions - step)
    assert (behind - ahead) / 0.04 == pytest.approx(np.linalg.norm(forces), rel=0.02)
    with pytest.raises(FrictionError, match=r"within 1\.00 Å"):
        field(Atoms("W4", [*atoms.positions[:3], atoms.positions[0] + (1, 0, 0)]).positions)
