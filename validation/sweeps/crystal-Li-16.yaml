# Lithium is the metal that needs the largest supercell.
element: Li
ti: 300 K
te: 1 eV
atoms: 16
budget: 0
