# The atlas's gold in a larger supercell.
element: Au
ti: 300 K
te: [300 K, 0.1 eV]
atoms: 27
budget: 0
