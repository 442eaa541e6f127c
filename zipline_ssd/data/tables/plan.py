"""The plan of a file: which column has which role and why, and how its cells are written."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum

from zipline_ssd.data.tables.cells import cell_text
from zipline_ssd.data.tables.context import ReadContext, as_lines
from zipline_ssd.data.tables.options import OPTIONS_FILE, TABLES, toml_value
from zipline_ssd.data.tables.roles import ROLES, VENDORS, Vendor, is_unnamed, key
from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.errors import DataError
from zipline_ssd.text import some_of

_NO_VENDOR = Vendor("", ())


class Evidence(Enum):
    """Why a column has its role, the strongest first. A weaker never overrules a stronger."""

    STATED = "as you state"
    NAMED = "by name"
    PROVED = "by their values"
    GUESSED = "by a guess"


@dataclass
class Plan:
    """Plain data, which detection fills in and a reader then follows without guessing.

    Attributes
    ----------
    header
        The name of each column that may have a role, by position from 0.
    columns
        The position of each role.
    evidence
        For each role in ``columns``, and for each that the user has denied.
    rows
        The positions of columns that select rows, and the cells, in capitals, to keep.
    options
        The options of ``ssd.toml`` that the file needs, such as ``date_order``, and their values.
    """

    header: dict[int, str]
    columns: dict[str, int] = field(default_factory=dict)
    evidence: dict[str, Evidence] = field(default_factory=dict)
    rows: dict[int, tuple[str, ...]] = field(default_factory=dict)
    options: dict[str, str] = field(default_factory=dict)
    vendor: Vendor = _NO_VENDOR

    @property
    def spare(self) -> list[int]:
        """The columns that have no role."""
        used = {*self.columns.values(), *self.rows}
        return [column for column in self.header if column not in used]

    def having(self, roles: Iterable[str]) -> list[int]:
        """The columns that have one of ``roles``."""
        return [self.columns[role] for role in roles if role in self.columns]

    def is_open(self, role: str) -> bool:
        """Whether nothing has settled ``role`` yet."""
        return role not in self.evidence

    def is_stated(self, role: str) -> bool:
        return role in self.columns and self.evidence[role] is Evidence.STATED

    def give(self, role: str, column: int, evidence: Evidence = Evidence.PROVED) -> None:
        self.columns[role], self.evidence[role] = column, evidence

    def guess(
        self, origin: ReadContext, role: str, column: int, reason: str, otherwise: str = ""
    ) -> None:
        """Give a role on too little evidence, with a warning and the line that settles it."""
        self.give(role, column, Evidence.GUESSED)
        origin.warn(
            f"The {role} was taken from {self.name(role)}, since {reason}. To confirm it or to "
            f"name another: {self.overruling(origin, role, column)} {otherwise}".strip(),
            "guessed-column",
        )

    def settle(self, origin: ReadContext, option: str, found: str | None) -> None:
        """Give an option the value that the user states, or else the one ``found``, if any."""
        if value := getattr(origin.options, option) or found:
            self.options[option] = value

    def keep(self, roles: Collection[str]) -> None:
        """Take every other role from its column, which will not be read."""
        self.columns = {role: column for role, column in self.columns.items() if role in roles}

    def name(self, role: str) -> str:
        """The header of a role's column, for a message."""
        return self.header[self.columns[role]] or f"column {self.columns[role] + 1}"

    def reference(self, column: int) -> str | int:
        """What ``ssd.toml`` calls a column: its header, or its position if that is clearer."""
        name = self.header[column]
        return column + 1 if not name or list(self.header.values()).count(name) > 1 else name

    def question(self, origin: ReadContext, problem: str, **choices: Sequence[int]) -> DataError:
        """A refusal that ends in the lines to paste, from each role's possible columns."""
        lines = {role: [*map(self.reference, found)] for role, found in choices.items() if found}
        return origin.error(problem, lines={f"{origin.table}.columns": lines})

    def overruling(self, origin: ReadContext, role: str, column: int) -> str:
        """The sentence that says how to give ``role`` to ``column``."""
        return origin.how_to_set(f"columns.{role}", self.reference(column))

    def tell(self, origin: ReadContext) -> None:
        """Note the plan in the words of ``ssd.toml``, for ``check`` to print."""
        if self.vendor.name:
            origin.tell(f"The layout is {self.vendor.name}'s.")
        for evidence in Evidence:
            roles = [role for role in self.columns if self.evidence[role] is evidence]
            pairs = (f"{r} = {toml_value(self.reference(self.columns[r]))}" for r in roles)
            if roles:
                origin.tell(f"Columns, {evidence.value}: {', '.join(pairs)}.")
        if unused := [name for k in self.spare if not is_unnamed(name := self.header[k])]:
            origin.tell(f"Columns not used: {some_of(unused, 12)}.")
        lines = [f"{name} = {toml_value(value)}" for name, value in self.options.items()]
        if unusual := [line for line in lines if line != 'decimal = "."']:
            origin.tell(f"Read with {' and '.join(unusual)}.")


def plan_by_names(origin: ReadContext, header: Sequence[str] | Mapping[int, str]) -> Plan:
    """The roles that the user states, then those of a vendor's entry, then those of the names."""
    plan = Plan(dict(header if isinstance(header, Mapping) else enumerate(header)))
    keys = {key(name): column for column, name in reversed(plan.header.items())}
    plan.vendor = next((v for v in VENDORS if keys.keys() >= set(v.marks)), _NO_VENDOR)
    for role, wanted in origin.options.columns.items():
        if wanted is False:
            plan.evidence[role] = Evidence.STATED
        elif (column := locate(plan.header, wanted)) is not None:
            for other in (other for other, k in plan.columns.items() if k == column):
                if {other, role} != {"ticker", "security_id"}:
                    problem = f"one column cannot be both the {other} and the {role}"
                    raise origin.error(f"{problem}. Correct the options.")
            plan.give(role, column, Evidence.STATED)
    taken = set(plan.columns.values())
    for role, names in ROLES[origin.table].items():
        own = (key(plan.vendor.columns[role]),) if role in plan.vendor.columns else ()
        found = [keys[name] for name in own + names if name in keys and keys[name] not in taken]
        if found and plan.is_open(role):
            plan.give(role, found[0], Evidence.NAMED)
    for name, cells in {**plan.vendor.rows, **origin.options.rows}.items():
        if (column := locate(plan.header, name)) is not None:
            plan.rows[column] = tuple(cell.upper() for cell in cells)
    return plan


def locate(header: Mapping[int, str], wanted: str | int) -> int | None:
    """The column that a user means by a position from 1, or by a header in any letter case."""
    if isinstance(wanted, int):
        return wanted - 1 if wanted - 1 in header else None
    for form in (cell_text, str.casefold, key):
        text = form(cell_text(wanted))
        if text and (found := [k for k, name in header.items() if form(name) == text]):
            return found[0] if len(found) == 1 else None
    return None


def refuse_absent(
    origin: ReadContext, header: Mapping[int, str], but: Collection[str] = ()
) -> None:
    """Refuse a file that lacks a column which the user states. In a folder, some files may."""
    options = origin.options
    stated = [column for role, column in options.columns.items() if role not in but]
    for wanted in (*stated, *options.rows):
        if wanted is not False and locate(header, wanted) is None:
            names = some_of((f"{k + 1} {toml_value(name)}" for k, name in header.items()), 20)
            count = "several columns are" if wanted in header.values() else "no column is"
            problem = f"{count} {'number' if type(wanted) is int else 'named'} {wanted}"
            if not origin.in_folder:
                raise origin.error(f"{problem}. Give a header or a position, of: {names}.")
            origin.warn(f"An option was passed over, since {problem}.")


def plan_lines(notes: Sequence[Diagnostic]) -> list[tuple[str, str]]:
    """How each table was read, as labelled lines. What is said of many files is said once."""
    lines: list[tuple[str, str]] = []
    for table in (*TABLES, "folder"):
        own = [note for note in notes if note.table == table and not note.warning]
        # A folder's own notes bear its name, which has no extension.
        files = dict.fromkeys(note.file for note in own if "." in note.file)
        counts = Counter(text for text, _ in {(note.text, note.file) for note in own})
        common = (
            replace(n, file="") if counts[n.text] == len(files) or n.file not in files else n
            for n in own
        )
        label = next(iter(files)) if len(files) == 1 else table
        lines += [(label, f"Files: {some_of(files, 3)}.")] * (len(files) > 1)
        lines += [(label, line) for line in as_lines(common)]
    overrule = (
        f'In {OPTIONS_FILE}, put lines like ticker = "Code" or weight = 7 under [TABLE.columns].'
    )
    return [*lines, ("to overrule", f"{overrule} docs/data.md lists the other options.")]
