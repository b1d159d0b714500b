"""A named constraint of a study file. The journal holds its label and the excess over the limit."""

import re
from typing import NamedTuple


class Limit(NamedTuple):
    name: str
    upper: bool
    bound: float

    @property
    def label(self) -> str:
        return f"{self.name} {'<=' if self.upper else '>='} {self.bound!r}"

    @classmethod
    def parse(cls, label: str) -> "Limit":
        """A label that names no limit stands for ``label <= 0``."""
        match = re.fullmatch(r"(.*) ([<>])= (-?[\d.]+(?:e[-+]\d+)?)", label)
        return cls(match[1], match[2] == "<", float(match[3])) if match else cls(label, True, 0.0)

    def excess(self, value: float) -> float:
        return value - self.bound if self.upper else self.bound - value

    def value(self, excess: float) -> float:
        return self.bound + excess if self.upper else self.bound - excess
