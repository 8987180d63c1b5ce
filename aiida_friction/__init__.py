"""Electronic friction and electron-ion coupling from first principles."""

import sys

from aiida_friction._moved import MovedModules

__version__ = "0.4.0"

sys.meta_path.append(MovedModules())
