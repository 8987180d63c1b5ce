"""What a command's SOURCE may be."""

import re
from pathlib import Path

from aiida_friction.errors import FrictionError
from aiida_friction.io.results import read_report
from aiida_friction.io.tabular.tables import read_table
from aiida_friction.results import atlas
from aiida_friction.results.dataset import Dataset, from_report


def load_dataset(source: str | Path, profile: str | None = None) -> Dataset:
    """Load a result file, a CSV or JSON table, a table of the atlas, or a node given by its PK or UUID."""
    path = Path(source)
    if path.is_file():
        with path.open("rb") as stream:
            if stream.read(4) == b"\x89HDF":
                return from_report(read_report(path), path.name)
        rows = read_table(path)
        return Dataset(path.name, rows, [[] for _ in rows])
    if atlas.is_named_by(source):
        return atlas.find_entry(str(source)).dataset()
    if not re.fullmatch(r"[0-9a-fA-F-]+", str(source)):
        raise FrictionError(
            f"{source} is neither a file, a table of the atlas such as atlas:Cu, nor the number (PK) or UUID of an "
            "AiiDA node: check the name"
        )
    # Only a node needs AiiDA, which takes seconds to load.
    from aiida_friction.results import nodes

    nodes.load_profile(profile)
    return nodes.from_node(str(source))
