import numpy as np
import pytest
from ase.build import bulk
from ase.neighborlist import neighbor_list
from hypothesis import given, settings
from hypothesis import strategies as st

from aiida_friction.dynamics.embedded_atom import EmbeddedAtom
from aiida_friction.errors import FrictionError
from aiida_friction.io.materials.eam import read_eam
from tests.support import eam_files
from tests.support.eam_files import eam_text


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    path = tmp_path_factory.mktemp("eam") / "potential.txt"

    def write(text):
        path.write_text(text)
        return path

    return write


def exact_energy(atoms, types, form):
    centres, others, distances, vectors = neighbor_list("ijdD", atoms, eam_files.CUTOFF)
    sites = types[centres] if form == "fs" else 0
    densities = np.bincount(centres, eam_files.density(types[others], sites, distances))
    energy = (
        eam_files.embedding(types, densities).sum() + eam_files.pair(types[centres], types[others], distances).sum() / 2
    )
    for atom in range(len(atoms)) if form == "adp" else ():
        own = centres == atom
        u, w = (eam_files.angular(order, types[atom], types[others[own]], distances[own]) for order in (1, 2))
        quadrupole = np.einsum("p,pi,pj->ij", w, vectors[own], vectors[own])
        energy += ((u @ vectors[own]) ** 2).sum() / 2 + (quadrupole**2).sum() / 2 - np.trace(quadrupole) ** 2 / 6
    return energy


@pytest.mark.parametrize("form", ["eam", "alloy", "fs", "adp"])
@settings(max_examples=5)
@given(seed=st.integers(0, 99), columns=st.sampled_from([1, 5, 7]), surplus=st.sampled_from(["", " 0.0"]))
def test_every_form_gives_the_energy_and_forces_of_its_functions(written, form, seed, columns, surplus):
    random, elements = np.random.default_rng(seed), ("Al",) if form == "eam" else ("Ni", "Al")
    atoms = bulk("Al") * (2, 2, 1)
    types = np.arange(len(atoms)) % len(elements)
    atoms.symbols = np.array(elements)[types]
    atoms.positions += random.normal(0, 0.15, (len(atoms), 3)) + random.integers(-2, 3, (len(atoms), 3)) @ atoms.cell
    atoms.calc = EmbeddedAtom(written(eam_text(elements, form, columns, surplus)))
    assert atoms.get_potential_energy() == pytest.approx(exact_energy(atoms, types, form), abs=1e-5)

    step, ahead, behind = 1e-5 * random.normal(size=(len(atoms), 3)), atoms.copy(), atoms.copy()
    ahead.positions += step
    behind.positions -= step
    change = (exact_energy(ahead, types, form) - exact_energy(behind, types, form)) / 2
    assert -(atoms.get_forces() * step).sum() == pytest.approx(change, rel=1e-3, abs=1e-9)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (eam_text(surplus="\n0.0"), "1203 numbers.*asks for 1200"),
        (eam_text()[:-400], "check that the file is complete"),
        (eam_text().replace("1 Al", "2 Al"), "list the elements"),
        (eam_text().replace(" 5.0\n", " 5.0 30.0\n", 1), "eam/he"),
        (eam_text().replace("made up", "UNITS: real"), "units 'real'"),
        ("<UPF>\n" * 9, "not an EAM file"),
    ],
    ids=lambda value: value if len(value) < 50 else "",
)
def test_a_file_whose_tables_would_shift_is_refused(written, text, cause):
    with pytest.raises(FrictionError, match=cause):
        read_eam(written(text))
