"""Writes save folders from given states, for exact limits, transformed runs and sizes that pw.x takes long for."""

import struct
from dataclasses import dataclass, field
from pathlib import Path

import h5py
import numpy as np

from aiida_friction.io.pseudopotentials.model_potentials import goodwin_needs_heine_upf


def sphere(cell, kpoint, cutoff):
    """Return the Miller indices with |k + G|²/2 ≤ cutoff in pw.x's order, and their |k + G|²/2."""
    reciprocal = 2 * np.pi * np.linalg.inv(cell).T
    reach = (np.sqrt(2 * cutoff) * np.linalg.norm(cell, axis=1) / (2 * np.pi)).astype(int) + 1
    miller = np.argwhere(np.ones(2 * reach + 1, bool)) - reach
    energies = ((miller @ reciprocal + kpoint) ** 2).sum(axis=1) / 2
    miller, energies = miller[energies <= cutoff], energies[energies <= cutoff]
    order = np.argsort(((miller @ reciprocal) ** 2).sum(axis=1), kind="stable")
    return miller[order], energies[order]


@dataclass
class SyntheticRun:
    """A run in atomic units; `states(k)` returns the Miller indices and an iterable of each band's coefficients."""

    cell: np.ndarray
    positions: np.ndarray
    kpoints: np.ndarray
    eigenvalues: np.ndarray
    states: object
    electrons: float
    temperature: float
    cutoff: float
    upf: str = field(default_factory=goodwin_needs_heine_upf)
    mass_amu: float = 26.9815

    @classmethod
    def copy_of(cls, run):
        """Take over a real run of one species and spin, with equal weights."""

        def states(k):
            file = run.wavefunctions(k)
            return file.miller(), file.coefficients(np.arange(file.bands))

        name = run.species[0]
        shape = (run.cell, run.positions, run.kpoints, run.eigenvalues)
        upf = run.pseudo_path(name).read_text()
        return cls(*shape, states, run.electrons, run.temperature, run.cutoff, upf, run.masses_amu[name])

    def write(self, folder, hdf5=False):
        folder = Path(folder)
        folder.mkdir(parents=True)
        (folder / "X.upf").write_text(self.upf)
        (folder / "data-file-schema.xml").write_text(self._xml())
        for k in range(len(self.kpoints)):
            (self._write_hdf5 if hdf5 else self._write_binary)(folder, k, *self.states(k))
        return folder

    def _write_binary(self, folder, k, miller, bands):
        with (folder / f"wfc{k + 1}.dat").open("wb") as stream:

            def record(data):
                stream.write(struct.pack("<i", len(data)) + data + struct.pack("<i", len(data)))

            record(struct.pack("<i3diid", k + 1, *self.kpoints[k], 1, 0, 1.0))
            record(struct.pack("<4i", len(miller), len(miller), 1, self.eigenvalues.shape[1]))
            record((2 * np.pi * np.linalg.inv(self.cell).T).tobytes())
            record(miller.astype("<i4").tobytes())
            for band in bands:
                record(band.astype("<c16").tobytes())

    def _write_hdf5(self, folder, k, miller, bands):
        with h5py.File(folder / f"wfc{k + 1}.hdf5", "w") as file:
            file.attrs.update(xk=self.kpoints[k], gamma_only=".FALSE.")
            file["MillerIndices"] = miller
            file["evc"] = np.array(list(bands), dtype=complex).view(float)

    def _xml(self):
        def row(values):
            return " ".join(repr(float(value)) for value in values)

        atoms = "".join(f'<atom name="X">{row(position)}</atom>' for position in self.positions)
        cell = "".join(f"<a{axis}>{row(vector)}</a{axis}>" for axis, vector in enumerate(self.cell, 1))
        points = "".join(
            f'<ks_energies><k_point weight="1">{row(kpoint / (2 * np.pi))}</k_point>'
            f"<eigenvalues>{row(energies)}</eigenvalues></ks_energies>"
            for kpoint, energies in zip(self.kpoints, self.eigenvalues, strict=True)
        )
        return f"""<espresso><general_info><creator VERSION="synthetic"/></general_info>
<input><control_variables><calculation>nscf</calculation></control_variables></input><output>
<atomic_species>
<species name="X"><mass>{self.mass_amu}</mass><pseudo_file>X.upf</pseudo_file></species></atomic_species>
<atomic_structure alat="1"><atomic_positions>{atoms}</atomic_positions><cell>{cell}</cell></atomic_structure>
<basis_set><ecutwfc>{self.cutoff}</ecutwfc></basis_set><dft><functional>PZ</functional></dft>
<band_structure><nelec>{self.electrons}</nelec><occupations_kind>smearing</occupations_kind>
<smearing degauss="{self.temperature}">fd</smearing>{points}</band_structure></output></espresso>"""


def plane_wave_run(cell, positions, kpoints, bands, electrons, temperature, cutoff, tail=0.0, **options):
    """Return free electrons. A `tail` adds random coefficients that decay as e^{−|k + G|/tail}, like those of ions."""
    spheres = [sphere(cell, kpoint, cutoff) for kpoint in kpoints]

    def states(k):
        miller, energies = spheres[k]
        random = np.random.default_rng(k)
        envelope = np.exp(-np.sqrt(2 * energies) / tail) if tail else 0 * energies
        envelope *= 0.3 / max(np.linalg.norm(envelope), 1e-300)

        def band(wave):
            coefficients = envelope * np.exp(2j * np.pi * random.random(len(miller)))
            coefficients[wave] += 1
            return coefficients / np.linalg.norm(coefficients)

        return miller, map(band, np.argsort(energies)[:bands])

    eigenvalues = np.array([np.sort(energies)[:bands] for _, energies in spheres])
    return SyntheticRun(cell, positions, kpoints, eigenvalues, states, electrons, temperature, cutoff, **options)
