"""Pseudopotentials in UPF 1 and 2. Many real files are not valid XML, so tags are matched as text."""

import gzip
import hashlib
import re
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from aiida_friction.errors import FrictionError

MAX_UPF_BYTES = 200_000_000


class UpfText:
    """The sections of one UPF file."""

    def __init__(self, text: str) -> None:
        self._text = re.sub(r"<PP_INFO>.*?</PP_INFO>|<!--.*?-->", "", text, flags=re.DOTALL | re.IGNORECASE)

    def has(self, tag: str) -> bool:
        return self._opening(tag) is not None

    def attributes(self, tag: str) -> dict[str, str]:
        opening = self._opening(tag)
        pairs = re.findall(r"""([\w.]+)\s*=\s*(["'])(.*?)\2""", opening[0] if opening else "", flags=re.DOTALL)
        return {name.lower(): value.strip() for name, _, value in pairs}

    def body(self, tag: str) -> str:
        opening = self._opening(tag)
        closing = re.compile(f"</{re.escape(tag)}\\s*>", re.IGNORECASE).search(
            self._text, opening.end() if opening else 0
        )
        if not (opening and closing):
            raise ValueError(f"its section {tag} is missing or cut short")
        return self._text[opening.end() : closing.start()]

    def numbers(self, tag: str) -> np.ndarray:
        return fortran_numbers(self.body(tag))

    def _opening(self, tag: str) -> re.Match[str] | None:
        return re.search(f"""<{re.escape(tag)}(?=[\\s/>])(?:"[^"]*"|'[^']*'|[^>])*>""", self._text, re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Pseudopotential:
    """What every kind has, in Hartree atomic units. `potential` is None for the bare Coulomb potential."""

    name: str
    element: str
    kind: str
    valence: float
    core_correction: bool
    radii: np.ndarray
    spacing: np.ndarray
    potential: np.ndarray | None
    text: UpfText
    #: The MD5 sum of the file, by which aiida-pseudo knows it.
    checksum: str = ""

    @property
    def fully_relativistic(self) -> bool:
        if header := self.text.attributes("PP_HEADER"):
            return _is_true(header.get("has_so", "F"))
        # UPF 1 lists the j of each projector in a section of its own, where a scalar file has zeros.
        lines = self.text.body("PP_ADDINFO").splitlines() if self.text.has("PP_ADDINFO") else []
        return any(len(words := line.split()) == 2 and fortran_numbers(words[1])[0] > 0 for line in lines)

    @property
    def functional(self) -> str:
        """The functional as the file spells it."""
        if header := self.text.attributes("PP_HEADER"):
            return header.get("functional", "")
        # UPF 1 has it in 20 characters after one blank, and a comment after those.
        return _header_lines(self.text)[4][:21].strip()

    @property
    def cutoffs_Ry(self) -> tuple[float | None, float | None]:
        """The cutoffs of the states and of the density that the file suggests."""
        header = self.text.attributes("PP_HEADER")
        words = [header.get("wfc_cutoff"), header.get("rho_cutoff")] if header else _header_lines(self.text)[7].split()
        try:
            states, density = (float(fortran_numbers(word or "0")[0]) for word in words[:2])
        except ValueError:
            return None, None
        # ONCVPSP writes the end of its mesh as `rho_cutoff`.
        return (states, density if density > states else None) if states > 0 else (None, None)


def _is_true(word: str) -> bool:
    return word.lower().lstrip(".").startswith("t")


def _header_lines(text: UpfText) -> list[str]:
    return text.body("PP_HEADER").strip().splitlines()


def fortran_numbers(text: str) -> np.ndarray:
    """Read reals as Fortran writes them, which drops the E before a three-digit exponent."""
    words = text.replace(",", " ").split()
    try:
        return np.array(words, dtype=float)
    except ValueError:
        return np.array([re.sub(r"[dD]|(?<=\d)(?=[+-]\d)", "e", word) for word in words], dtype=float)


def upf_section(tag: str, values: np.ndarray, attributes: str = "") -> str:
    """Return the text of one array in UPF 2."""
    # Nine digits keep the text, and so its checksum, the same on every machine.
    rows = (" ".join(f"{value:.8e}" for value in values[start : start + 4]) for start in range(0, len(values), 4))
    opening = f'{tag} type="real" size="{len(values)}" columns="4" {attributes}'.rstrip()
    return "\n".join([f"<{opening}>", *rows, f"</{tag}>"])


def read_upf(path: Path) -> Pseudopotential:
    """Read a UPF file, plain or gzipped."""
    return parse_upf(path.name, read_upf_bytes(path))


def read_upf_bytes(path: Path) -> bytes:
    """Return the content of a file, unzipped if need be."""
    try:
        with path.open("rb") as stream:
            zipped = stream.read(2) == b"\x1f\x8b"
        with gzip.open(path) if zipped else path.open("rb") as stream:
            content = stream.read(MAX_UPF_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise FrictionError(f"cannot read {path} ({error}): restore the file") from error
    if len(content) > MAX_UPF_BYTES:
        raise FrictionError(
            f"{path} is larger than {MAX_UPF_BYTES // 10**6} MB, so it cannot be a UPF file: check the path"
        )
    return content


def parse_upf(name: str, content: bytes) -> Pseudopotential:
    """Parse the content of a UPF file."""
    try:
        encoding = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "latin-1"
        checksum = hashlib.md5(content, usedforsecurity=False).hexdigest()
        return _parse(name, UpfText(content.decode(encoding)), checksum)
    except (ValueError, LookupError) as error:
        raise FrictionError(f"cannot read {name} as a UPF file ({error}): restore the file") from error


def _parse(name: str, text: UpfText, checksum: str) -> Pseudopotential:
    header = text.attributes("PP_HEADER")
    if header:
        element, valence = header["element"], float(fortran_numbers(header["z_valence"])[0])
        flags = {key for key, value in header.items() if _is_true(value)}
        declared = "PAW" if "is_paw" in flags else "US" if "is_ultrasoft" in flags else header.get("pseudo_type", "")
        coulomb, core_correction = "is_coulomb" in flags or declared == "1/r", "core_correction" in flags
        has_projectors = int(header.get("number_of_proj", 0)) > 0 and bool(text.numbers("PP_DIJ").any())
    else:
        lines = [line.split() for line in _header_lines(text)]
        element, declared, valence = lines[1][0], lines[2][0], float(fortran_numbers(lines[5][0])[0])
        coulomb, core_correction = declared == "1/r", "T" in lines[3][0].upper()
        couplings = text.body("PP_DIJ").strip().splitlines()[1:] if int(lines[10][1]) else []
        has_projectors = any(fortran_numbers(line.split()[2]).any() for line in couplings)
    kind = {"PAW": "paw", "US": "ultrasoft", "USPP": "ultrasoft"}.get(declared.upper())
    radii, spacing = text.numbers("PP_R"), text.numbers("PP_RAB")
    potential = None if coulomb else text.numbers("PP_LOCAL") / 2
    if any(
        len(array) != len(radii) or not np.isfinite(array).all() for array in (spacing, potential) if array is not None
    ):
        raise ValueError("its radial functions do not fit its mesh")
    kind = kind or ("norm-conserving" if has_projectors else "local")
    return Pseudopotential(
        name, element.capitalize(), kind, valence, core_correction, radii, spacing, potential, text, checksum
    )
