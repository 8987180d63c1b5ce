"""Two diagnostics from the electron density of a run: the exact G(0) of the sum rule, and radial densities.

    G(0) = ∫ ρ ∇²V_KS d³r / (3 Σ_a M_a),    n_s(r) = (1/N_s) Σ_{a in s} Σ_G ρ(G) e^{iG·R_a} sin(Gr)/(Gr)

G(t) is the autocorrelation function of the total force on all ions, ρ the electron density, V_KS the Kohn-Sham
potential and M_a the mass of ion a. The first formula is Eq. (52) of Simoni and Daligault, and holds only for local
pseudopotentials. The second is the spherical average of ρ around the N_s atoms of species s, which they show in Sec. II
C.
"""

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.ndimage import gaussian_filter1d

from aiida_friction.errors import FrictionError
from aiida_friction.forces.kohn_sham import local_potential, structure_factor
from aiida_friction.forces.model import ForceModel
from aiida_friction.io.espresso.density import read_density
from aiida_friction.io.espresso.save_folder import SaveFolder
from aiida_friction.io.results import Record
from aiida_friction.physics.trajectory import ion_sphere_radius, pair_distribution

_RADIAL_POINTS = 200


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
    """Return 4πr²n of the core and of the valence electrons around each species, and three characteristic radii.

    These are the radius r_c of the PAW sphere, the radius r_n of the neutral sphere, and r_g, which is half the
    distance to the first peak of the pair distribution function.
    """
    run = model.problem.run
    density = read_density(run)
    if density is None:
        return Record()
    vectors = density[0] @ run.reciprocal
    radii = np.linspace(0, 1.6 * ion_sphere_radius(run.cell, len(run.species)), _RADIAL_POINTS)
    distances, distribution = pair_distribution(run.positions[None], run.cell)
    # Smoothing finds the first peak of one snapshot; it lies within 2.3 ion-sphere radii.
    smoothed = gaussian_filter1d(distribution, 2)
    peak = distances[smoothed[: int(0.58 * len(distances))].argmax()]
    shells, members = np.unique(np.linalg.norm(vectors, axis=1).round(3), return_inverse=True)
    rows, summary = [], {}
    for name, pseudo in run.pseudos.items():
        centred = density[1].sum(axis=0) * structure_factor(run, name, density[0]).conj() / run.species.count(name)
        of_shells = np.bincount(members, centred.real)
        valence = 4 * np.pi * radii**2 * (np.sinc(np.outer(radii, shells) / np.pi) @ of_shells)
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
