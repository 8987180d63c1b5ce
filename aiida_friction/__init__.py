"""Electronic friction and electron-ion coupling from first principles."""

__version__ = "0.1.0"
