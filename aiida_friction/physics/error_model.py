"""Every fitted or assumed constant of the error bars, with the data that it was fitted on.

    σ² = σ_statistical² + σ_systematic²

is the squared standard uncertainty of Γ. The statistical part is measured in the run. The systematic part is estimated,
mostly as a fraction of a correction or of an indicator that the run measures, and those fractions are listed here. The
model is our own and empirical, so it may fail for materials unlike those named below. The planner predicts errors from
the same constants. None of them changes the Γ of a given pw.x run. N is the number of atoms in the cell.

Other modules read a constant as `error_model.NAME`, so that changing it here changes it everywhere.
"""

from aiida_friction.units import ATOMIC_TIME_FS, HARTREE_EV

# The size of the cell.

#: The fraction of the diagonal (intraband) terms n = m that counts as an error in a liquid. It is not fitted: these
#: terms count fully at a general k-point, and half where the states are real.
DIAGONAL_SHARE_OF_LIQUID = 0.5
#: The same fraction in a crystal, whose cell has only N phonon wave vectors. It was fitted on 8 atoms of Cu against
#: ph.x on 3³ wave vectors, which is not converged, and checked on 32 atoms of Al, Cu and Au.
DIAGONAL_SHARE_OF_CRYSTAL = 1.5
#: The integration time t* of that fit. The diagonal terms grow with t*, but the weight of the missing phonons does not,
#: so the fraction is reduced in proportion at later times.
LATEST_TIME_OF_CRYSTAL_SHARE = 1 / ATOMIC_TIME_FS
#: Between these heights of the Bragg peaks, S(q)/N, the fraction goes from that of a liquid to that of a crystal.
#: Single snapshots of small liquid cells reach the lower height.
BRAGG_STRENGTHS = (0.55, 0.75)
#: The discreteness of the spectrum raises the integral of g(t) by at most this factor times (t/t_H)², where t_H is the
#: Heisenberg time. Random-matrix theory gives 4/π, and liquid Al and H give about 1.
DISCRETE_RISE = 2.0

# The k-points.

#: The Fermi wave number k_F times the electron mean free path, which damps the shell effect of `finite_size.py`. The
#: value is that of liquid Al; alkali metals have a larger one.
FREE_PATH = 37.0
#: The fraction of the correction by band interpolation that counts as an error. It was fitted on meshes of Al and Cu.
INTERPOLATION_SHARE = 0.25
#: The fraction of the shell effect that remains in the matrix elements after the interpolation. Its thermal damping is
#: evaluated at T_e divided by the second constant. Both were fitted on the same meshes.
SHELL_EFFECT_OF_ELEMENTS = 0.15
SLOWER_DAMPING = 4
#: The relative error from the uncorrected recurrences of free electrons in a plasma. It was fitted on hot H.
RECURRENCE_SHARE = 0.3

# The distant collisions.

#: The fraction of this correction that counts as an error if hardly any electron is free, and if all are. The values
#: are assumed, and were checked on H at 30 and 100 eV and against the Born integral.
DISTANT_SHARES = (0.5, 0.1)
#: Between these kinetic energies in Ha, electrons are assumed to go from being bound by an ion to passing it freely.
FREE_KINETIC_ENERGIES = (0.15, 0.5)

# The cutoff. Its error follows from the weight w of the states in the plane waves nearest to the cutoff. The constants
# were fitted on Al, H, Cu and Fe at several cutoffs, and checked on He and on Cu with PAW.

#: With the cusp of a bare nucleus, the relative error is this factor times w to this power.
CUSP_FACTOR = 12.0
CUSP_POWER = 0.7
#: With a smooth pseudopotential, the relative error is (w/w₀)². These are the w₀ of each kind of pseudopotential.
CUTOFF_WEIGHT_SCALES = {"local": 0.01, "norm-conserving": 0.01, "ultrasoft": 0.0016, "paw": 0.0016}

# The calibration of the force.

#: The factor from one pattern of n displacements has the relative scatter √((a² ρ + b² ln² factor)/n), where ρ is the
#: fraction of the exact |f|² that no multiple of the pseudo-atom force explains. These are a and b, which were fitted
#: on liquid Al, Cu and H.
PATTERN_SCATTER_FROM_REST = 0.8
PATTERN_SCATTER_FROM_FACTOR = 1.2
#: That prediction is given the weight of this many observed patterns, since a few can agree by chance. It is assumed.
PRIOR_PATTERNS = 3
#: The fraction of the shell effect in the density of states that carries over to the screening. It is assumed.
SHELL_EFFECT_ON_SCREENING = 0.5
#: The relative difference of the calibration factor between bands. It is that between the d and the s band of Cu.
BAND_DEPENDENCE_OF_FACTOR = 0.1

# The scatter where there are too few samples to measure it.

#: The relative scatter of Γ between snapshots is this constant over √N. Simoni and Daligault, Eq. (43), find a scatter
#: of 0.022 for 64 atoms of liquid Al.
SNAPSHOT_SCATTER_OF_ONE_ATOM = 0.2
#: That scatter times √N is at most the first value plus the second times the relative spread of Γ_a over the atoms.
#: Both were fitted on hot H.
SNAPSHOT_SCATTER_FROM_SPREAD = (0.04, 2.0)
#: The relative spread of Γ_a over the atoms, if only one was computed. Liquid Al, Cu, Fe and H have 0.1 to 0.25.
ATOM_SPREAD = 0.25
#: The relative scatter of the conductivities between snapshots times √N, and their relative error with a single
#: k-point. Both are assumed.
CONDUCTIVITY_SCATTER_OF_ONE_ATOM = 0.6
CONDUCTIVITY_ERROR_OF_ONE_KPOINT = 0.4

# The errors that the planner expects before a run has measured them. They were fitted on runs of Al, Cu and H.

#: The relative error from the size of a liquid's cell, times N.
EXPECTED_CELL_ERRORS = {"free": 0.25, "hot plasma": 0.12, "d band": 1.0}
#: The relative error from the scatter of the matrix elements in a crystal at T_e = 0.1 eV, times N and the square root
#: of the number of k-points. It falls as the power `PAIR_ERROR_POWER` of T_e, except with a d band: 27 atoms of Cu at 1
#: eV are 13 % too low on one k-point. In a liquid it is smaller by the factor `PAIR_ERROR_OF_LIQUID`.
EXPECTED_PAIR_ERRORS = {"free": 0.9, "d band": 2.8}
PAIR_ERROR_POWER = 0.35
PAIR_ERROR_OF_LIQUID = 0.6
#: The relative variance of the mean over n snapshots is (a/n + b/n²)/N, and these are a and b. Above the Fermi
#: temperature the error is smaller by the factor `SNAPSHOT_ERROR_OF_HOT_PLASMA`.
EXPECTED_SNAPSHOT_VARIANCES = (0.025, 0.03)
SNAPSHOT_ERROR_OF_HOT_PLASMA = 0.4
#: The d band of a noble metal begins to empty between these T_e. Above them, only the fraction
#: `FREE_SHARE_BESIDE_D_BAND` of the states at μ is nearly free, and so shows a shell effect.
D_BAND_ONSET = (0.1 / HARTREE_EV, 0.5 / HARTREE_EV)
FREE_SHARE_BESIDE_D_BAND = 0.4
