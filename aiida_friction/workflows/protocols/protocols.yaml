# The manual quotes the comment above each key of `default_inputs`.
default_protocol: balanced
default_inputs:
  # The target for the relative uncertainty (one standard error) of the coupling. If you set it, the smallest cell,
  # k-point meshes and number of snapshots that should reach it are chosen.
  accuracy: 0.05
  # The extra computing time that a sweep may spend on a state point whose uncertainty is above the target, as a
  # multiple of the estimated cost of that point's first run. 0 turns this refinement off.
  refinement_budget: 1.0
  # The number of atoms in the cell. The protocol's value is an upper limit for the first run: materials and
  # temperatures that need many bands get fewer atoms. A value that you set is used as it is.
  atoms: 64
  # The number of snapshots (configurations of the ions) to average over. The protocol's value is an upper limit for the
  # first run: an expensive cell gets only as many as the accuracy needs. A value that you set is used as it is.
  snapshot_count: 5
  # The exchange-correlation functional, such as PBE. With `null` it is that of the pseudopotential, or the
  # Perdew-Zunger LDA (PZ) for the built-in local potentials.
  functional: null
  # Whether the default pseudopotentials come from the soft SPMS family, which needs lower cutoffs, instead of
  # PseudoDojo.
  soft_pseudos: false
  # The plane-wave cutoff of the wavefunctions (`ecutwfc`) for the snapshots. With `null` it is the pseudopotential's
  # recommended cutoff times `cutoff_factor`. A cutoff that you have not set is raised where hot electrons need more.
  cutoff_Ry: null
  # The cutoff of the snapshots as a multiple of the pseudopotential's recommended cutoff. It applies if `cutoff_Ry` is
  # `null`.
  cutoff_factor: 1.25
  # The plane-wave cutoff of the wavefunctions in the molecular dynamics. With `null` it is the pseudopotential's
  # recommended cutoff times `md_cutoff_factor`, or higher where hot electrons need more.
  md_cutoff_Ry: null
  # The cutoff of the molecular dynamics as a multiple of the pseudopotential's recommended cutoff. It applies if
  # `md_cutoff_Ry` is `null`.
  md_cutoff_factor: 1.0
  # The cutoff of the density as a multiple of that of the wavefunctions (`ecutrho`/`ecutwfc`). With `null` it is what
  # the pseudopotential recommends, or else 4, and 8 for ultrasoft and PAW pseudopotentials.
  density_cutoff_ratio: null
  # The starting magnetisation of each element or species, from -1 to 1, as in `magnetization.Fe=0.5`. Giving one turns
  # on collinear spin polarisation.
  magnetization: null
  # The density of the k-point mesh of the self-consistent (scf) runs: along each axis, the width of the cell times the
  # number of k-points is at least this length. With `null` it is chosen for the target accuracy.
  scf_supercell_angstrom: null
  # The density of the k-point mesh of the non-self-consistent (nscf) run, whose states enter the Kubo formula: along
  # each axis, the width of the cell times the number of k-points is at least this length. With `null` it is chosen for
  # the target accuracy.
  nscf_supercell_angstrom: null
  # The convergence threshold of the self-consistent cycle (`conv_thr`) in the molecular dynamics, per atom.
  md_threshold_Ry_per_atom: 1.0e-7
  # The convergence threshold of the self-consistent cycle (`conv_thr`) for the snapshots, per atom. It is tightened
  # where the calibration of the force needs that.
  scf_threshold_Ry_per_atom: 1.0e-7
  # The molecular dynamics. `MdParameters` in md_plan.py describes these keys.
  md:
    melt_steps: 200
    equilibration_steps: 300
    production_steps: 1200
    step_fraction: 0.02
    kpoint: auto
    calculator: auto
    auto_beyond_d_metals: true
    calculator_step_factor: 5
  # The settings of `aiida-friction compute`, which evaluates the Kubo formula for each snapshot. The reference of that
  # command lists the keys.
  friction: {}
  # Whether `aiida-friction compute` runs on as many MPI ranks as pw.x, instead of on the threads of one machine. This
  # needs mpi4py on that computer.
  friction_with_mpi: false
  # The settings of `aiida-friction displace`, for self-consistent screening. If you set this key, self-consistent
  # screening becomes the default for non-local pseudopotentials.
  displacements: {}
  # The settings of calibrated screening: `patterns` is the number of scf runs with all atoms displaced for each
  # snapshot, and `step_bohr` is the displacement.
  calibration: {patterns: 1}
  # Further pw.x keywords for the molecular dynamics, by namelist.
  md_pw:
    ELECTRONS: {mixing_mode: TF, mixing_beta: 0.8}
    IONS: {pot_extrapolation: second_order, wfc_extrapolation: second_order}
  # Further pw.x keywords for the scf runs, including those with displaced atoms, by namelist.
  scf_pw:
    ELECTRONS: {mixing_mode: TF, mixing_beta: 0.6}
  # Further pw.x keywords for the nscf run, by namelist.
  nscf_pw:
    ELECTRONS: {diago_thr_init: 1.0e-7, diago_full_acc: true, diago_david_ndim: 2}
  # The numerical parameters of a perfect crystal (`--phase crystal`).
  crystal:
    # The target for the relative uncertainty of a crystal's electron-phonon coupling. Setting `accuracy` replaces it.
    accuracy: 0.03
    # The plane-wave cutoff as a multiple of the pseudopotential's recommended cutoff. Setting `cutoff_Ry` or
    # `cutoff_factor` replaces it.
    cutoff_factor: 1.0
    # The size of the supercell in which one atom is displaced. It is the least distance between that atom and its
    # periodic images, in units of the cube root of the volume per atom.
    image_distance: 2.1
    # The dense k-point mesh of the primitive cell, in points along each axis for a cell of one atom. A cell of N atoms
    # gets about 1/N as many k-points in total. For hot electrons, the points along each axis fall to half.
    kpoint_mesh: 32
    # The density of the k-point mesh of the supercell: the mesh is exact for contributions up to this distance in real
    # space, in units of the cube root of the volume per atom. It is lowered for hot electrons. Unless you set it, it is
    # raised up to twofold for a crystal without a d band, in proportion to the Fermi velocity of its electrons.
    supercell_kpoint_distance: 6.5
    # The number of bands in the primitive cell. With `null` they reach 12 k_B T_e above the chemical potential.
    bands: null
    # The lowest electron temperature (Fermi-Dirac smearing) of the self-consistent runs. Results at a lower T_e use the
    # Kohn-Sham states and the force at this smearing, with the occupations of their own T_e.
    smearing_eV: 0.15
    # The lowest electron temperature of the self-consistent runs of a spin-polarised crystal, for which it replaces
    # `smearing_eV`.
    magnetic_smearing_eV: 0.1
    # The distance by which one atom of the supercell is displaced to get the electron-ion force.
    step_bohr: 0.02
    # The most memory that the evaluation of the Kubo formula may use.
    max_memory_MB: 2000
protocols:
  fast:
    description: >-
      A first estimate on a laptop. It aims at an uncertainty of 10 % with up to 18 atoms, and uses an interatomic
      potential for all of the molecular dynamics where one suits the material.
    accuracy: 0.1
    # 16 atoms fit a bcc crystal, and freeze into it.
    atoms: 18
    snapshot_count: 3
    soft_pseudos: true
    cutoff_factor: 1.0
    md_cutoff_factor: 0.75
    md_threshold_Ry_per_atom: 1.0e-6
    scf_threshold_Ry_per_atom: 1.0e-6
    md:
      melt_steps: 25
      equilibration_steps: 85
      production_steps: 170
      step_fraction: 0.025
      calculator_production: true
      calculator_step_factor: 20
    crystal: {accuracy: 0.1, kpoint_mesh: 20, supercell_kpoint_distance: 4.3}
    # These values replace the ones above for materials with 8 or more valence electrons per atom.
    many_electrons: {atoms: 9, snapshot_count: 2}
  balanced:
    description: >-
      The default. It aims at an uncertainty of 5 % with up to 64 atoms, the cell size of Simoni and Daligault. The
      snapshots come from molecular dynamics with pw.x, except in hot plasmas.
  stringent:
    description: >-
      The smallest uncertainty. It aims at 2 % with the settings of Simoni and Daligault, which are up to 10 snapshots
      over 6 ps and a cutoff of 150 Ry or more.
    accuracy: 0.02
    snapshot_count: 10
    cutoff_Ry: 150.0
    md_cutoff_factor: 1.25
    md_threshold_Ry_per_atom: 1.0e-8
    scf_threshold_Ry_per_atom: 1.0e-8
    md: {melt_steps: 400, equilibration_steps: 600, production_steps: 2400, step_fraction: 0.012}
    friction: {tolerance: 5.0e-4}
    displacements: {sampling_tolerance: 0.02}
    crystal: {accuracy: 0.015, cutoff_factor: 1.25, image_distance: 3.0, kpoint_mesh: 48, supercell_kpoint_distance: 9.5}
