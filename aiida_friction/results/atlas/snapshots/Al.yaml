element: Al
phase: solid
density: 2.7 g/cm3
ti: 300 K
te: [300 K, 0.1 eV, 0.3 eV, 0.6 eV, 1 eV, 2 eV, 3 eV, 5 eV]
protocol: fast
accuracy: 5%
atoms: 32
budget: 0
