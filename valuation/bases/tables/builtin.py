"""The published tables that ship with the package, with their sources."""

import re
from dataclasses import dataclass
from importlib.resources import files

import polars as pl

from valuation.bases.tables.laws import exponential_prevalence
from valuation.errors import InputError, suggest
from valuation.model.basis import Source

PREFIX = "builtin:"
RESOLUTION_2020 = "DGSFP, resolution of 17 December 2020, BOE-A-2020-17154"

# Rodríguez González (2016): a₀, a₁, a₂ of exp(a₀ + a₁y + a₂y²), y = (age − 52.5)/46.5.
SPANISH_CURVES = {
    "grade1": (-4.033230691, 3.690451386, -2.057027026),
    "grade2": (-4.451945122, 5.514517028, -3.094155265),
    "grade3": (-5.312564466, 6.373947115, -1.481258615),
}


@dataclass(frozen=True)
class Builtin:
    """A table's names and origin. Where the years of observation are not published with the
    figures, `last_observed` is the table's base year, which is the latest that they can be.
    """

    name: str
    role: str
    citation: str
    last_observed: int
    aliases: tuple[str, ...] = ()
    file: str | None = None
    sex: str | None = None

    @property
    def source(self) -> Source:
        """The table's entry in the audit trail of a basis."""
        return Source(
            role=self.role,
            citation=f"{self.name}: {self.citation}",
            last_observed=self.last_observed,
        )

    @property
    def frame(self) -> pl.DataFrame:
        """The tidy table. That of one sex has no `sex` column, so it can serve for either."""
        if self.role == "prevalence":
            return exponential_prevalence(SPANISH_CURVES, centre=52.5, scale=46.5)
        data = (files("valuation.bases") / "data" / f"{self.file or self.name}.csv").read_bytes()
        frame = (
            pl.read_csv(data, infer_schema_length=None)
            .rename({"qx_base": "qx", "lambda": "improvement"}, strict=False)
            .with_columns(pl.col("sex").replace({"M": "male", "F": "female"}))
        )
        return frame if self.sex is None else frame.filter(sex=self.sex).drop("sex")


def _swiss(name: str, cover: str) -> list[Builtin]:
    citation = f"Swiss group table of 1995 for {cover}, from the SOA's collection"
    return [
        Builtin(f"{name}95", "mortality", citation, 1995),
        Builtin(f"{name}M95", "mortality", f"{citation}; men", 1995, (), f"{name}95", "male"),
        Builtin(f"{name}F95", "mortality", f"{citation}; women", 1995, (), f"{name}95", "female"),
    ]


BUILTINS = (
    Builtin(
        "PASEM2020_General_2ord",
        "mortality",
        f"Spanish insured lives, second order; {RESOLUTION_2020}",
        2019,
        ("PASEM2020", "PASEM2020_General"),
    ),
    Builtin(
        "PASEM2020_Rel_1ord",
        "mortality",
        f"Spanish insured lives, related business, first order; {RESOLUTION_2020}",
        2019,
        ("PASEM2020_Rel",),
    ),
    Builtin(
        "PASEM2020_NoRel_1ord",
        "mortality",
        f"Spanish insured lives, unrelated business, first order; {RESOLUTION_2020}",
        2019,
        ("PASEM2020_NoRel",),
    ),
    Builtin(
        "PER2020_Ind_1ord",
        "mortality",
        f"Spanish individual annuitants, first order, generational; {RESOLUTION_2020}",
        2012,
        ("PER2020", "PER2020_Ind"),
    ),
    Builtin("PASEM2010", "mortality", "Spanish insured lives; DGSFP", 2010),
    *_swiss("GK", "death cover"),
    *_swiss("GR", "annuities"),
    Builtin(
        "spain-1999",
        "prevalence",
        "curves for the Spanish disability survey of 1999, as in Rodríguez González (2016)",
        1999,
        ("EDDES1999", "EDDES99", "EDDES", "es-1999", "spain", "spanish", "es"),
    ),
    Builtin(
        "leung_male_intensities",
        "intensities",
        "Leung's table 7, Australian men, from the disability survey of 1998",
        1998,
        ("leung", "leung-male"),
    ),
)


def builtin_table(name: str, role: str) -> Builtin:
    """The table for a role by any of its names, whatever their case and punctuation."""
    wanted = _plain(name.lower().removeprefix(PREFIX))
    choices = [table for table in BUILTINS if table.role == role]
    for table in choices:
        if wanted in map(_plain, (table.name, *table.aliases)):
            return table
    remedy = suggest(name, [table.name for table in choices]) if choices else "Give a file"
    raise InputError.of(f"there is no such built-in {role} table", remedy, value=name)


def builtin_mortality(name: str) -> Builtin:
    """A mortality table, such as `PASEM2020`."""
    return builtin_table(name, "mortality")


def builtin_prevalence(name: str) -> Builtin:
    """A prevalence table, such as `spain-1999`."""
    return builtin_table(name, "prevalence")


def _plain(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower())
