# The manual quotes the comment above each key of `default_inputs`.
default_protocol: balanced
default_inputs:
  # The relative standard error to aim at. If you set it, the planner takes the smallest sizes that should meet it.
  accuracy: 0.05
  # What a sweep may spend on a point that misses it, over the estimated cost of the point's first run.
  refinement_budget: 1.0
  # The planner takes the protocol's where that is cheap, and fewer where there are many bands.
  atoms: 64
  # Likewise.
  snapshot_count: 5
  # null: the pseudopotential's own. The generated potentials default to PZ.
  functional: null
  # Where no pseudopotential is named, take the soft SPMS family rather than PseudoDojo.
  soft_pseudos: false
  # Of the snapshots. null: the pseudopotential's recommended cutoff times the factor, or what hot electrons need.
  cutoff_Ry: null
  # That factor.
  cutoff_factor: 1.25
  # The cutoff of the dynamics, likewise.
  md_cutoff_Ry: null
  # Its factor.
  md_cutoff_factor: 1.0
  # ecutrho over ecutwfc. null: what the pseudopotential recommends, else 4, or 8 with augmentation.
  density_cutoff_ratio: null
  # A starting magnetisation from -1 to 1 for each kind or element turns collinear spin on.
  magnetization: null
  # The least width of the cell times the scf's mesh of k-points. null: planned.
  scf_supercell_angstrom: null
  # The same for the nscf.
  nscf_supercell_angstrom: null
  # conv_thr in the dynamics.
  md_threshold_Ry_per_atom: 1.0e-7
  # conv_thr in the scf. A calibration lowers it to what it needs.
  scf_threshold_Ry_per_atom: 1.0e-7
  # The dynamics.
  md:
    melt_steps: 200
    equilibration_steps: 300
    production_steps: 1200
    step_fraction: 0.02
    kpoint: auto
    calculator: auto
    auto_beyond_d_metals: true
    calculator_step_factor: 5
  # The settings of `compute`.
  friction: {}
  # Run the friction program on the ranks of pw.x. It needs mpi4py there.
  friction_with_mpi: false
  # The settings of `displace`. Giving any makes the self-consistent force the default for a non-local potential.
  displacements: {}
  # The displaced scf runs of each snapshot: their count `patterns`, and `step_bohr`.
  calibration: {patterns: 1}
  # Namelists of pw.x in the dynamics.
  md_pw:
    ELECTRONS: {mixing_mode: TF, mixing_beta: 0.8}
    IONS: {pot_extrapolation: second_order, wfc_extrapolation: second_order}
  # Namelists of the scf and its displaced runs.
  scf_pw:
    ELECTRONS: {mixing_mode: TF, mixing_beta: 0.6}
  # Namelists of the nscf.
  nscf_pw:
    ELECTRONS: {diago_thr_init: 1.0e-7, diago_full_acc: true, diago_david_ndim: 2}
  # The sizes for `--phase crystal`.
  crystal:
    # The relative error of G to aim at, unless `accuracy` is set.
    accuracy: 0.03
    # The cutoff over the pseudopotential's recommended one, unless `cutoff_Ry` or `cutoff_factor` is set.
    cutoff_factor: 1.0
    # The least distance between an atom and its images in the supercell, over the cube root of the volume per atom.
    image_distance: 2.1
    # The dense mesh has about the cube of this many k-points for each atom. It falls to half as T_e rises.
    kpoint_mesh: 32
    # The supercell's k-points are exact up to this distance, in the unit of `image_distance`. It falls as T_e rises.
    # Unless it is set, a crystal without a d band takes twice as much.
    supercell_kpoint_distance: 6.5
    # The bands of the primitive cell. null: enough to reach 12 k_B T_e above the chemical potential.
    bands: null
    # A lower T_e takes the bands and the force of self-consistent runs at this one.
    smearing_eV: 0.15
    # The same for a crystal with spin.
    magnetic_smearing_eV: 0.1
    # The displacement of the atom.
    step_bohr: 0.02
    # The peak memory of the Kubo sum.
    max_memory_MB: 2000
protocols:
  fast:
    description: 10 % from up to 18 atoms and cheap dynamics, for a first number on a laptop.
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
    # Instead, for 8 or more valence electrons an atom.
    many_electrons: {atoms: 9, snapshot_count: 2}
  balanced:
    description: 5 % from up to the paper's 64 atoms, with pw.x dynamics.
  stringent:
    description: 2 % from up to the paper's 10 snapshots over 6 ps, at its cutoff of 150 Ry or more.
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
