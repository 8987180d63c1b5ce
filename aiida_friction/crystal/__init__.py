"""The electron-phonon coupling of a perfect crystal, from its primitive cell and one small supercell."""
