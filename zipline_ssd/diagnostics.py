"""The one type for all that a user should be told about data, decisions and runs."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from zipline_ssd.catalogue import CATALOGUE, Kind, Level


@dataclass(frozen=True)
class Diagnostic:
    """One case of something that was noticed. Programs go by its code, never by its words.

    Attributes
    ----------
    code
        A key of the catalogue, which gives like cases their title, level and remedy.
    text
        This case, such as ``AAA -50% on 2023-01-04``, or a sentence or two.
    tickers
        The stocks or indices that it touches; none if it is about the whole.
    first, last
        The ISO dates that it spans, if it has any.
    size
        For ranking the cases of one code: larger is worse.
    own_level, own_remedy
        In place of the catalogue's.
    table, file
        Where a reader noticed it.
    outside_index
        Its stock was no member at the time, so no built index held it.
    effect
        The share of a result that it may have changed, once that has been weighed.
    """

    code: str
    text: str
    tickers: tuple[str, ...] = ()
    first: str | None = None
    last: str | None = None
    size: float = 0.0
    own_level: Level | None = None
    own_remedy: str | None = None
    table: str = ""
    file: str = ""
    outside_index: bool = False
    effect: float | None = None

    def __post_init__(self) -> None:
        if self.code not in CATALOGUE:
            raise KeyError(f"{self.code} is not in the catalogue of diagnostics.")

    @property
    def kind(self) -> Kind:
        return CATALOGUE[self.code]

    @property
    def title(self) -> str:
        return self.kind.title

    @property
    def level(self) -> Level:
        return self.own_level or self.kind.level

    @property
    def remedy(self) -> str:
        return self.kind.remedy if self.own_remedy is None else self.own_remedy

    @property
    def warning(self) -> bool:
        return self.level == "warning"

    @property
    def sentence(self) -> str:
        """The case and its remedy."""
        return f"{self.text.removesuffix('.')}. {self.remedy}".rstrip()

    def to_record(self) -> dict[str, Any]:
        """In built-in types, under the names that stored results have had since format 2."""
        return {
            "code": self.code,
            "level": self.level,
            "kind": self.title,
            "case": self.text,
            "advice": self.remedy,
            "symbols": self.tickers,
            "first": self.first,
            "last": self.last,
            "size": self.size,
            "outside_index": self.outside_index,
        }

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Diagnostic":
        """Read `to_record`'s. Format 2 has no codes, and its titles spell them."""
        code, text = record.get("code") or _code_of(record["kind"]), record["case"]
        if code not in CATALOGUE:
            code, text = "other", f"{record['kind']}: {text}"
        kind, level, remedy = CATALOGUE[code], record.get("level"), record.get("advice")
        return cls(
            code,
            text,
            tuple(record.get("symbols", ())),
            record.get("first"),
            record.get("last"),
            record.get("size", 0.0),
            None if level == kind.level else level,
            None if remedy == kind.remedy else remedy,
            outside_index=record.get("outside_index", False),
        )


def _code_of(title: str) -> str:
    if title.startswith("Reading of "):
        return "reading"
    return re.sub("[%']", "", title.lower()).replace(" ", "-")
