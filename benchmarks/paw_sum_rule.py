"""Why the PAW formula breaks the momentum sum rule: `python -m benchmarks.paw_sum_rule SAVE_DIR...`.

The total force is taken at the first k-point, with and without the channels that the dataset lacks, and with the
jellium force between the spheres replaced by the true ∇V_KS, which only the sum over atoms knows.
"""

import sys

import numpy as np
from tabulate import tabulate

from aiida_friction.forces.memory import MemoryBudget
from aiida_friction.forces.paw import PawForces
from aiida_friction.io.espresso.density import read_density
from aiida_friction.io.espresso.save_folder import read_save_folder
from aiida_friction.physics.interstitial import outside_mask
from aiida_friction.physics.pair_density import periodic_parts
from aiida_friction.problem import pose_problem
from aiida_friction.program.ground_state import local_potential
from aiida_friction.program.sums.transition_sums import thermal_weights
from aiida_friction.settings import Settings


def true_interstitial(run, radii, rows, columns):
    miller, densities = read_density(run)
    shape = tuple(int(1.3 * extent) | 1 for extent in np.ptp(miller, axis=0))
    potential = local_potential(run, miller, densities)[0]
    forces = periodic_parts(miller, 1j * (miller @ run.reciprocal).T * potential, shape, real=True)
    forces *= outside_mask(run.cell, shape, run.positions, radii) / np.prod(shape)
    file = run.wavefunctions(0)
    states = periodic_parts(file.miller(), file.coefficients(np.arange(file.bands)), shape).reshape(file.bands, -1)
    return np.array([((states.conj() * force.ravel()) @ states.T)[rows, columns] for force in forces]).T


def sum_rule(folder, formula):
    """Return G(0)/exact and the relative error of the total force: with jellium, then with the true potential."""
    run = read_save_folder(folder)
    model = PawForces(pose_problem(run, Settings(paw_formula=formula)), MemoryBudget(4000))
    model.prepare()
    rows, columns = np.triu_indices(run.eigenvalues.shape[1], 1)
    weights = thermal_weights(model.problem, 0, rows, columns)
    rows, columns, weights = (array[weights[:, 0] > 1e-6 * weights.max()] for array in (rows, columns, weights))
    exact = (run.eigenvalues[0, columns] - run.eigenvalues[0, rows])[:, None] * model.gradients(0, rows, columns)
    inside = model.one_centre_elements(0, rows, columns).sum(axis=1)
    radii = np.array([sphere.radius for sphere in model.spheres])
    totals = model.elements_and_total(0, rows, columns)[1][0], inside + true_interstitial(run, radii, rows, columns)

    def size(elements):
        return (weights * abs(elements) ** 2).sum() / (weights * abs(exact) ** 2).sum()

    return [value for total in totals for value in (size(total), size(total - exact) ** 0.5)]


if __name__ == "__main__":
    table = [
        [folder, formula, *sum_rule(folder, formula)]
        for folder in sys.argv[1:]
        for formula in ("paper", "all-channels")
    ]
    print(tabulate(table, ["run", "formula", "G(0)/exact", "error", "with ∇V_KS", "error"], "github", floatfmt=".2f"))
