# The state and the meshes at which pseudopotentials and functionals are compared.
ti: 300 K
te: [300 K, 1 eV]
budget: 0
overrides:
  crystal: {kpoint_mesh: 24, supercell_kpoint_distance: 4.3}
