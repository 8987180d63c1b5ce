"""The force between Bloch states, against the eigenvalues that pw.x finds in the displaced supercell."""

from dataclasses import replace

import numpy as np
import pytest
from ase.build import bulk

from aiida_friction.crystal.force import ForceOperator
from aiida_friction.crystal.kpoints import unfold
from aiida_friction.crystal.runs import read_runs
from aiida_friction.crystal.states import BlochStates
from aiida_friction.errors import FrictionError
from aiida_friction.forces.memory import MemoryBudget
from aiida_friction.io.espresso.save_folder import is_integer
from tests.support.crystal_runs import BCC, element, from_atoms, one_atom, run_crystal

pytestmark = pytest.mark.slow
BCC_TO_CUBE = [[0, 1, 1], [1, 0, 1], [1, 1, 0]]


def states_and_force(runs, spin):
    run = runs.primitive.run
    states = BlochStates(runs.crystal, runs.primitive, spin, np.arange(run.eigenvalues.size // run.spins))
    return states, ForceOperator(runs.supercell, runs.primitive, spin, runs.displaced)


def splittings(runs, spin, highest):
    """Return how far the displacement splits each degenerate level: by our matrix elements, and in pw.x."""
    run, (states, force), (displaced,) = runs.primitive.run, states_and_force(runs, spin), runs.displaced
    count, bands, other = len(run.kpoints) // run.spins, run.eigenvalues.shape[1], displaced.hamiltonian.run
    rotations = np.linalg.inv(runs.crystal.space_group.rotations)
    images = np.concatenate([run.crystal_kpoints[:count] @ rotations, -run.crystal_kpoints[:count] @ rotations])
    ours, theirs = [], []
    for k in np.flatnonzero([other.spin_of(k) == spin for k in range(len(other.kpoints))]):
        folds = is_integer(images @ runs.supercell.matrix.T - other.crystal_kpoints[k])
        distinct = {tuple(images[place].round(6) % 1): place for place in zip(*np.nonzero(folds), strict=True)}
        assert len(distinct) == runs.supercell.cell_count
        operations, sources = np.repeat(list(distinct.values()), bands, axis=0).T
        band_indices = np.resize(np.arange(bands), len(sources))
        energies = run.eigenvalues[spin * count + sources, band_indices]
        folded = states.rotated(sources * bands + band_indices, operations)
        elements = force.elements(folded, folded).of_supercell[:, :, displaced.displacement.atom]
        perturbation = -elements @ displaced.displacement.vector / runs.supercell.cell_count
        order = np.argsort(energies)
        for level in np.split(np.arange(len(order)), np.flatnonzero(np.diff(energies[order]) > 1e-6) + 1):
            gaps = np.abs(energies - energies[order[level[0]]])
            is_isolated = np.sort(gaps)[len(level) :].min(initial=1) > 0.01
            if (
                len(level) > 1
                and is_isolated
                and energies[order[level[0]]] < runs.primitive.chemical_potential + highest
            ):
                ours.append(np.ptp(np.linalg.eigvalsh(perturbation[np.ix_(order[level], order[level])])))
                theirs.append(np.ptp(other.eigenvalues[k, level]))
    return np.array(ours), np.array(theirs)


@pytest.mark.parametrize(
    ("symbol", "file", "system"),
    [
        ("Si", "Si.pbe-rrkj.UPF", {"ecutwfc": 12}),
        ("Cu", "Cu.pbe-kjpaw.UPF", {"ecutwfc": 24, "ecutrho": 150}),
        ("Fe", "Fe.pz-nd-rrkjus.UPF", {"ecutwfc": 22, "ecutrho": 160, "nspin": 2, "starting_magnetization(1)": 0.4}),
    ],
    ids=["norm-conserving", "paw", "ultrasoft magnet"],
)
def test_the_force_splits_degenerate_levels_as_pw_does(tmp_path, pseudo_dir, monkeypatch, symbol, file, system):
    sizes = {"bands": 9, "mesh": 8, "scf_mesh": 8, "supercell_mesh": "4 4 4 0 0 0"}
    folders = run_crystal(
        tmp_path,
        one_atom(BCC, 5.5, symbol),
        BCC_TO_CUBE,
        pseudos={symbol: pseudo_dir / file},
        system=system,
        te_eV=0.3,
        **sizes,
    )
    runs = read_runs(folders, MemoryBudget(2000))

    def deviation():
        ours, theirs = np.hstack([splittings(runs, spin, highest=0.1) for spin in range(runs.primitive.run.spins)])
        is_split = theirs > 0.2 * theirs.max()
        assert is_split.sum() > 5
        return np.linalg.norm((ours - theirs)[is_split]) / np.linalg.norm(theirs[is_split])

    whole = deviation()
    assert whole < 0.01
    if "ecutrho" in system:
        monkeypatch.setattr("aiida_friction.crystal.force.is_augmented", lambda run: False)
        assert deviation() > 2 * whole


@pytest.fixture(scope="module")
def wurtzite(tmp_path_factory, pseudo_dir):
    """No centre of inversion, a screw axis, two species, and sites that a displacement along c does not reverse."""
    crystal = from_atoms(bulk("AlAs", "wurtzite", 4.0, c=6.5, u=0.38))
    pseudos = {"Al": pseudo_dir / "Al.pz-vbc.UPF", "As": pseudo_dir / "As.pz-bhs.UPF"}
    sizes = {"bands": 12, "mesh": 4, "scf_mesh": 4, "supercell_mesh": "4 4 2 0 0 0"}
    return run_crystal(
        tmp_path_factory.mktemp("wurtzite"),
        crystal,
        np.eye(3, dtype=int),
        pseudos=pseudos,
        system={"ecutwfc": 5},
        **sizes,
    )


def test_the_total_force_obeys_the_acoustic_sum_rule_at_every_image_of_a_k_point(wurtzite):
    runs = read_runs(wurtzite, MemoryBudget(2000))
    run, (states, force) = runs.primitive.run, states_and_force(runs, 0)
    k, bands = int(run.weights.argmax()), run.eigenvalues.shape[1]
    file = run.wavefunctions(k)
    coefficients, momenta = file.coefficients(np.arange(bands)), file.miller() @ run.reciprocal + run.kpoints[k]
    gradients = 1j * np.einsum("mg,gx,ng->mnx", coefficients.conj(), momenta, coefficients)
    exact = (run.eigenvalues[k] - run.eigenvalues[k, :, None])[..., None] * gradients
    rotations = runs.crystal.space_group.cartesian_rotations
    for operation in range(states.operation_count):
        images = states.rotated(k * bands + np.arange(bands), np.full(bands, operation))
        total = force.elements(images, images).of_supercell.sum(axis=2)
        rotated = exact @ rotations[operation % len(rotations)].T
        expected = rotated.conj() if operation >= len(rotations) else rotated
        assert np.linalg.norm(total - expected) < 0.005 * np.linalg.norm(expected)


def test_the_velocities_are_the_slopes_of_the_bands(tmp_path, pseudo_dir):
    sizes = {"bands": 3, "mesh": 24, "scf_mesh": 4, "supercell_mesh": "1 1 1 0 0 0", "supercell_bands": 14}
    pseudos = {"Al": pseudo_dir / "Al.pz-vbc.UPF"}
    runs = read_runs(
        run_crystal(tmp_path, element("Al"), (2 * BCC).astype(int), pseudos=pseudos, system={"ecutwfc": 16}, **sizes),
        MemoryBudget(2000),
    )
    run, (states, _) = runs.primitive.run, states_and_force(runs, 0)
    lowest_band = run.eigenvalues[unfold(runs.crystal, run.crystal_kpoints).sources, 0]
    steps = {-2: 1 / 12, -1: -2 / 3, 1: 2 / 3, 2: -1 / 12}
    slopes = [
        24 * sum(weight * np.roll(lowest_band, -step, axis) for step, weight in steps.items()) for axis in range(3)
    ]
    # Well inside the zone, no other band comes near.
    (near,) = np.nonzero(np.linalg.norm(run.kpoints, axis=1) < 0.35)
    images = states.rotated(3 * near, np.arange(len(near)) * 7 % states.operation_count)
    places = (24 * images.kpoints).round().astype(int) % 24
    expected = np.stack(slopes, axis=-1)[*places.T] @ run.cell / (2 * np.pi)
    assert images.velocities == pytest.approx(expected, abs=3e-3)


def test_runs_that_do_not_belong_together_are_refused(wurtzite):
    for changes, message in (
        ({"displaced": wurtzite.displaced[:-1]}, "give all displaced runs"),
        ({"warmer_scf": wurtzite.scf}, "a larger smearing"),
        ({"displaced": [wurtzite.warmer_scf]}, "another smearing"),
        ({"displaced": [wurtzite.scf]}, "not the crystal's supercell"),
    ):
        with pytest.raises(FrictionError, match=message):
            states_and_force(read_runs(replace(wurtzite, **changes), MemoryBudget(2000)), 0)
