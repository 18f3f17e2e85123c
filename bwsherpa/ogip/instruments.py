"""Recognise an instrument from its header, under any of its usual spellings."""

import re
from typing import NamedTuple

from astropy.io import fits

from bwsherpa.ogip.files import text

# Where each is usually fitted, in keV; for BeppoSAX, less than the detectors' full ranges.
USUAL_BANDS = {
    "FPM": (3.0, 79.0),
    "LECS": (0.1, 4.0),
    "MECS": (1.65, 10.0),
    "HPGSPC": (7.0, 34.0),
    "PDS": (15.0, 200.0),
}

_ALIASES = {
    "BEPPOSAX": "SAX",
    "XMMNEWTON": "XMM",
    "AXAF": "CHANDRA",
    "RXTE": "XTE",
    "PN": "EPN",
    "MOS1": "EMOS1",
    "MOS2": "EMOS2",
    "NONE": "",
    "UNKNOWN": "",
}


class Instrument(NamedTuple):
    """Upper-case names; empty where the file does not say."""

    telescope: str
    name: str

    @classmethod
    def of(cls, header: fits.Header, primary: fits.Header) -> "Instrument":
        def word(key: str) -> str:
            value = re.sub(r"[^A-Z0-9+]", "", text(header, key) or text(primary, key))
            return _ALIASES.get(value, value)

        name = word("INSTRUME")
        if name in ("IBIS", "HXD"):  # each is two unlike detectors
            name = word("DETNAM").removeprefix("WELL") or name
        return cls(word("TELESCOP"), name)

    @property
    def family(self) -> str:
        """The name without the unit's letter or number: FPM for FPMA, MECS for MECS2."""
        return next((key for key in USUAL_BANDS if self.name.startswith(key)), self.name)

    def conflicts(self, other: "Instrument") -> bool:
        """Are the two known to be different designs, not just twin units?"""
        families = {self.family, other.family}
        if families in ({"IBIS", "ISGRI"}, {"HXD", "PIN"}, {"HXD", "GSO"}):
            return False
        pairs = ((self.telescope, other.telescope), (self.family, other.family))
        return any(a and b and a != b for a, b in pairs)

    def __str__(self) -> str:
        return " ".join(filter(None, self)) or "an unnamed instrument"
