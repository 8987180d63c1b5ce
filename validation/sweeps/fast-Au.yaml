# Gold had no part in shaping the error model.
element: Au
phase: solid
density: 19.3 g/cm3
ti: 300 K
te: [0.1 eV, 0.3 eV, 1 eV, 3 eV]
protocol: fast
budget: 0
pseudo: Au.pz-rrkjus_aewfc.UPF
cutoff: 23 Ry
