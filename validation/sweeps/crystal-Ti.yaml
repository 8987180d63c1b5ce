element: Ti
ti: 300 K
te: [300 K, 0.1 eV, 0.3 eV, 0.5 eV, 1 eV, 2 eV, 3 eV, 5 eV]
