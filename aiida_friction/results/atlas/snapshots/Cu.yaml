element: Cu
phase: solid
density: 8.96 g/cm3
ti: 300 K
te: [0.1 eV, 0.3 eV, 0.5 eV, 0.75 eV, 1 eV, 1.5 eV, 2 eV, 3 eV]
protocol: fast
accuracy: 12%
atoms: 32
budget: 0
pseudo: Cu.pz-d-rrkjus.UPF
cutoff: 22 Ry
