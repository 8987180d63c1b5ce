"""What the run's density gives: the Kohn-Sham potential, G(0) of the sum rule, and radial densities."""

import numpy as np
import scipy.fft
from scipy.integrate import cumulative_trapezoid
from scipy.ndimage import gaussian_filter1d

from aiida_friction.errors import FrictionError
from aiida_friction.io.density import read_density
from aiida_friction.io.results import Record
from aiida_friction.io.save_folder import SaveFolder
from aiida_friction.physics.exchange_correlation import derivatives, functional_name
from aiida_friction.physics.form_factor import simpson_weights
from aiida_friction.physics.trajectory import ion_sphere_radius, pair_distribution
from aiida_friction.program.forces import ForceModel
from aiida_friction.program.jellium import local_part

_RADIAL_POINTS = 200


def _structure_factor(run: SaveFolder, species: str, vectors: np.ndarray) -> np.ndarray:
    return sum(np.exp(-1j * vectors @ position) for position in run.positions[np.array(run.species) == species])  # type: ignore[return-value]


def local_potential(run: SaveFolder, miller: np.ndarray, densities: np.ndarray) -> np.ndarray:
    """Return the local Kohn-Sham potential V(G) (spin, G), without its mean, from ρ(G) (spin, G)."""
    vectors = miller @ run.reciprocal
    lengths = np.linalg.norm(vectors, axis=1)
    q = np.linspace(lengths[lengths > 0].min(), lengths.max(), 3000)
    charge, core = 4 * np.pi * densities.sum(axis=0), np.zeros(len(miller), complex)
    for name, pseudo in run.pseudos.items():
        structure = _structure_factor(run, name, vectors) / run.volume
        charge = charge + structure * np.interp(lengths, q, q**2 * local_part(pseudo)(q))
        if pseudo.core_correction:
            shells = 4 * np.pi * pseudo.radii**2 * pseudo.text.numbers("PP_NLCC") * simpson_weights(pseudo.spacing)
            grid = np.linspace(0, q[-1], 1000)
            core += structure * np.interp(lengths, grid, np.sinc(np.outer(grid, pseudo.radii) / np.pi) @ shells)
    shape = tuple(scipy.fft.next_fast_len(int(extent) + 1) for extent in np.ptp(miller, axis=0))

    def to_space(values: np.ndarray) -> np.ndarray:
        box = np.zeros((*values.shape[:-1], *shape), complex)
        box[..., *miller.T] = values
        return scipy.fft.ifftn(box, axes=(-3, -2, -1), norm="forward").real

    total = densities + core / len(densities)
    fields = derivatives(functional_name(run.functional), to_space(total), to_space(1j * vectors.T * total[:, None]))
    local, flux = (scipy.fft.fftn(field, axes=(-3, -2, -1), norm="forward")[..., *miller.T] for field in fields)
    potential = charge / np.maximum(lengths, 1e-10) ** 2 + local - (1j * vectors.T * flux).sum(axis=1)
    return potential * (lengths > 0)


def density_laplacian(run: SaveFolder) -> float | None:
    """Return ∫ρ ∇²V_KS, or None without a density, a known functional or purely local potentials."""
    density = read_density(run)
    if density is None or any(pseudo.kind != "local" for pseudo in run.pseudos.values()):
        return None
    try:
        potential = local_potential(run, *density)
    except FrictionError:
        return None
    squares = ((density[0] @ run.reciprocal) ** 2).sum(axis=1)
    return float(-run.volume * (squares * density[1].conj() * potential).sum().real)


def radial_densities(model: ForceModel) -> Record:
    """Return 4πr²n of the core and the valence around each species, and the radii r_c, r_n and r_g."""
    run = model.problem.run
    density = read_density(run)
    if density is None:
        return Record()
    vectors = density[0] @ run.reciprocal
    radii = np.linspace(0, 1.6 * ion_sphere_radius(run.cell, len(run.species)), _RADIAL_POINTS)
    distances, distribution = pair_distribution(run.positions[None], run.cell)
    # Smoothing finds the first peak of one snapshot; it lies within 2.3 ion-sphere radii.
    peak = distances[gaussian_filter1d(distribution, 2)[: int(0.58 * len(distances))].argmax()]
    shells, members = np.unique(np.linalg.norm(vectors, axis=1).round(3), return_inverse=True)
    rows, summary = [], {}
    for name, pseudo in run.pseudos.items():
        centred = density[1].sum(axis=0) * _structure_factor(run, name, vectors).conj() / run.species.count(name)
        valence = 4 * np.pi * radii**2 * (np.sinc(np.outer(radii, shells) / np.pi) @ np.bincount(members, centred.real))
        # The run's density holds the right charge within any sphere that encloses the augmentation.
        enclosed = cumulative_trapezoid(valence, radii, initial=0)
        core, core_radius = np.zeros_like(radii), None
        if (inside := model.densities_in_sphere(name)) is not None:
            mesh, core_radius = inside[0], float(inside[0][-1])
            core, true = (4 * np.pi * radii**2 * np.interp(radii, mesh, values, right=0) for values in inside[1:])
            valence = np.where(radii <= core_radius, true, valence)
        neutral = float(np.interp(pseudo.valence, enclosed, radii)) if enclosed[-1] > pseudo.valence else None
        summary[name] = {"r_c_bohr": core_radius, "r_n_bohr": neutral, "r_g_bohr": float(peak) / 2}
        rows.append((core, valence))
    arrays = {
        "radial_core_density_per_bohr": np.array(rows)[:, 0],
        "radial_valence_density_per_bohr": np.array(rows)[:, 1],
    }
    return Record({"radii": summary, "radial_species": list(summary)}, {"radius_bohr": radii, **arrays})
