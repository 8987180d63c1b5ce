"""Every fitted or assumed constant of the error bars, with the data that it was set on.

The standard uncertainty of Γ is σ² = σ_statistical² + σ_systematic². The statistical part is measured in the run. The
systematic part is estimated, mostly as a share of a correction or of an indicator that the run measures, and those
shares are here. The planner predicts errors from the same constants. None of them changes the Γ of a given pw.x run.

Other modules read a constant as `error_model.NAME`, so that changing it here changes it everywhere.
"""

from aiida_friction.units import ATOMIC_TIME_FS, HARTREE_EV

# The size of the cell.

#: The uncertain share of the diagonal (intraband) terms n = m. Not fitted: they count fully at a general k-point and
#: half where the states are real.
DIAGONAL_SHARE_OF_LIQUID = 0.5
#: The same in a crystal, whose cell has only N wave vectors of phonons. Set on 8 atoms of Cu against ph.x on 3³ wave
#: vectors, which is not converged, and checked on 32 atoms of Al, Cu and Au.
DIAGONAL_SHARE_OF_CRYSTAL = 1.5
#: That was set at this t*. The diagonal terms grow with a later one, but the weight of the missing phonons does not.
LATEST_TIME_OF_CRYSTAL_SHARE = 1 / ATOMIC_TIME_FS
#: Between these heights of the Bragg peaks, S(q)/N, a snapshot goes from liquid to crystal. Single frames of small
#: liquid cells reach the first.
BRAGG_STRENGTHS = (0.55, 0.75)
#: Discrete levels raise the integral by at most this times (t/t_H)², with the Heisenberg time t_H. Random-matrix
#: theory gives 4/π, and liquid Al and H about 1.
DISCRETE_RISE = 2.0

# The k-points.

#: k_F times the mean free path, which damps the shell effect. It is that of liquid Al; alkali metals have more.
FREE_PATH = 37.0
#: The uncertain share of the change that the interpolation of the bands makes. Set on meshes of Al and Cu.
INTERPOLATION_SHARE = 0.25
#: The share of the shell effect that stays in the matrix elements, and how many times lower the T_e is that damps it
#: like that of the eigenvalues. Set on the same meshes.
SHELL_EFFECT_OF_ELEMENTS = 0.15
SLOWER_DAMPING = 4
#: The uncorrected share of the recurrences of free electrons in the cell of a plasma. Set on hot H.
RECURRENCE_SHARE = 0.3

# The distant collisions.

#: The uncertain share of this correction if hardly any electron is free, and if all are. Assumed, and checked on H at
#: 30 and 100 eV and against the Born integral.
DISTANT_SHARES = (0.5, 0.1)
#: Between these kinetic energies in Ha, electrons go from being trapped by an ion to passing it freely. Assumed.
FREE_KINETIC_ENERGIES = (0.15, 0.5)

# The cutoff, from the weight w of the states in the last plane waves. Fitted to Al, H, Cu and Fe at several cutoffs,
# and checked on He and on Cu with PAW.

#: With the cusp of a bare nucleus, the relative error is this factor times w to this power.
CUSP_FACTOR = 12.0
CUSP_POWER = 0.7
#: With a smooth potential it is (w/w₀)², and these are w₀.
RUINOUS_WEIGHTS = {"local": 0.01, "norm-conserving": 0.01, "ultrasoft": 0.0016, "paw": 0.0016}

# The calibration of the force.

#: The factor of one pattern of n displacements scatters by √((a² ρ + b² ln² factor)/n), where ρ is the share of the
#: exact force that no multiple of the model explains. These are a and b, from liquid Al, Cu and H.
PATTERN_SCATTER_FROM_REST = 0.8
PATTERN_SCATTER_FROM_FACTOR = 1.2
#: That prediction counts as this many observed deviations, since a few patterns can agree by chance. Assumed.
PRIOR_PATTERNS = 3
#: The share of the shell effect in the density of states that the screening feels. Assumed.
SHELL_EFFECT_ON_SCREENING = 0.5
#: How much the factor differs between bands, as it does between the d and the s band of Cu.
BAND_DEPENDENCE_OF_FACTOR = 0.1

# The scatter where there are too few samples to measure it.

#: Γ of N atoms scatters by this over √N between snapshots. Simoni and Daligault have 0.022 for 64 atoms of liquid Al.
SNAPSHOT_SCATTER_OF_ONE_ATOM = 0.2
#: It is at most the first of these plus the second times the relative spread over the atoms. Set on hot H.
SNAPSHOT_SCATTER_FROM_SPREAD = (0.04, 2.0)
#: The relative spread of Γ_a over the atoms, if only one was computed. Liquid Al, Cu, Fe and H have 0.1 to 0.25.
ATOM_SPREAD = 0.25
#: The scatter of the conductivities between snapshots, times √N, and their error at a single k-point. Assumed.
CONDUCTIVITY_SCATTER_OF_ONE_ATOM = 0.6
CONDUCTIVITY_ERROR_OF_ONE_KPOINT = 0.4

# What the planner expects of the errors that a run measures. Fitted to runs of Al, Cu and H.

#: The relative error from the size of a liquid's cell, times N.
EXPECTED_CELL_ERRORS = {"free": 0.25, "hot plasma": 0.12, "d band": 1.0}
#: The scatter of the matrix elements in a crystal at 0.1 eV, times N √k-points. It falls as this power of T_e, though
#: not with a d band: 27 atoms of Cu at 1 eV are 13 % too low on one k-point. A liquid has this share of it.
EXPECTED_PAIR_ERRORS = {"free": 0.9, "d band": 2.8}
PAIR_ERROR_POWER = 0.35
PAIR_ERROR_OF_LIQUID = 0.6
#: The variance of the mean over n snapshots, times N, is the first of these over n plus the second over n². Above the
#: Fermi temperature the error is this share of that.
EXPECTED_SNAPSHOT_VARIANCES = (0.025, 0.03)
SNAPSHOT_ERROR_OF_HOT_PLASMA = 0.4
#: The d band of a noble metal begins to empty between these T_e. Then only this share of the states at μ is nearly
#: free, and so shows a shell effect.
D_BAND_ONSET = (0.1 / HARTREE_EV, 0.5 / HARTREE_EV)
FREE_SHARE_BESIDE_D_BAND = 0.4
