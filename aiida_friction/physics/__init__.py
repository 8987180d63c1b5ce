"""The equations of the method, as functions of plain arrays. Nothing here imports AiiDA.

The method is that of J. Simoni and J. Daligault, arXiv:1911.04622, whose equation numbers the modules cite. All modules
use Hartree atomic units with k_B = 1, unless they say otherwise, and share these symbols:

    ε_n, p_n   the Kohn-Sham eigenvalue of state n, and its Fermi-Dirac occupation
    μ          the chemical potential of the electrons, which the code calls `potential`
    T_e, T_i   the temperatures of the electrons and of the ions
    W_k        the weight of a k-point; the weights sum to 2, which counts the spin
    Ω, G       the volume of the cell, and a vector of its reciprocal lattice
    f_nm       a matrix element of the screened force between an electron and an ion
    g(t)       the autocorrelation function of that force, whose time integral is Γ
    Γ, G_ei    the friction rate of an ion, and the electron-ion coupling 3 n_i Γ at the ion density n_i
    C_e        the electronic heat capacity
"""
