"""The columns of a frame of policies, each described once.

Intake, the engine and the store all read this table, so a new column takes a row here, the code
that uses it, and a migration. Further columns in a frame are the user's own: text, kept for
grouping.
"""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from math import inf

import polars as pl

from valuation.model.kinds import Kind
from valuation.model.product import MAX_MONTHS
from valuation.model.states import SEXES

Columns = dict[str, type[pl.DataType]]
Bounds = tuple[float, float]

FREQUENCIES = (1, 2, 4, 12)

_AMOUNT, _USUAL_AMOUNT = (0, inf), (0, 1e12)
# Beyond a quarter, a rate in a file is more likely a percentage that has lost its sign.
_RATE, USUAL_RATE = (-0.99, 0.99), (-0.25, 0.25)


@dataclass(frozen=True)
class PolicyColumn:
    """One column of the policies. Unless it is required, it may be absent or hold nulls."""

    name: str
    kind: Kind
    #: Its other headers in a file, in English and Spanish, with commas between them.
    headers: str = ""
    _: KW_ONLY
    #: Headers that serve only where no other fits.
    weak_headers: str = ""
    #: Only its very name finds it in a file, and nothing is refused for resembling it. Every new
    #: column is so, since users may already keep a column of their own under a similar header.
    exact_name: bool = False
    required: bool = False
    #: What a null stands for. With none, a date never comes, a term or a surrender value is the
    #: product's, and what has been paid so far is worked out.
    default: float | None = None
    #: The least and the most that can be valued. A number must also be finite.
    bounds: Bounds | None = None
    #: The least and the most that a file may hold, where that is narrower than `bounds`.
    plausible: Bounds | None = None
    #: The only values allowed.
    choices: tuple[int, ...] | tuple[str, ...] | None = None
    #: It records what has happened since the issue, so a new policy has none.
    history: bool = False

    @property
    def dtype(self) -> type[pl.DataType]:
        """Its type in a frame."""
        return self.kind.dtype


_TABLE = (
    PolicyColumn(
        "policy_id",
        Kind.IDENTIFIER,
        "policy number, policy no, policy num, policy ref, nº póliza, n póliza, "
        "num póliza, nro póliza, número de póliza, id póliza, póliza id, "
        "código de póliza, cod póliza, policy, póliza",
        weak_headers="id, contrato, contract",
        required=True,
    ),
    PolicyColumn(
        "product",
        Kind.NAME,
        "producto, product name, product code, código de producto, cod producto",
        weak_headers="modalidad, plan",
        required=True,
    ),
    PolicyColumn(
        "sex", Kind.SEX, "sexo, gender, genero, sexe, sexo asegurado", required=True, choices=SEXES
    ),
    PolicyColumn(
        "birth_date",
        Kind.DATE,
        "date of birth, dob, birth, fecha de nacimiento, f nacimiento, fec nacimiento, "
        "fecha nac, fec nac, f nac, nacimiento, fch nacimiento, "
        "fecha nacimiento asegurado",
        required=True,
    ),
    PolicyColumn(
        "issue_date",
        Kind.DATE,
        "date of issue, fecha de efecto, f efecto, fec efecto, fch efecto, efecto, "
        "fecha efecto póliza, effective date",
        weak_headers="start date, inception date, entry date, date start of cover, "
        "fecha de emisión, fecha de alta, fecha de inicio, fecha de contratación",
        required=True,
    ),
    PolicyColumn(
        "state",
        Kind.STATE,
        "estado, current state, estado actual, estado asegurado, estado de dependencia",
        weak_headers="status, current status, situación",
        required=True,
    ),
    PolicyColumn(
        "premium",
        Kind.MONEY,
        "annual premium, yearly premium, prima anual, prima",
        weak_headers="prima anualizada, importe prima anual",
        bounds=_AMOUNT,
        plausible=_USUAL_AMOUNT,
        default=0.0,
    ),
    PolicyColumn(
        "annuity",
        Kind.MONEY,
        "annual annuity, yearly annuity, renta anual, renta",
        weak_headers="renta anual asegurada, importe renta anual",
        bounds=_AMOUNT,
        plausible=_USUAL_AMOUNT,
        default=0.0,
    ),
    PolicyColumn(
        "lump_sum",
        Kind.MONEY,
        "capital dependencia, capital por dependencia",
        weak_headers="capital",
        bounds=_AMOUNT,
        plausible=_USUAL_AMOUNT,
        default=0.0,
    ),
    PolicyColumn(
        "death_benefit",
        Kind.MONEY,
        "capital fallecimiento, capital por fallecimiento, capital muerte",
        weak_headers="fallecimiento",
        bounds=_AMOUNT,
        plausible=_USUAL_AMOUNT,
        default=0.0,
    ),
    PolicyColumn(
        "maturity_benefit",
        Kind.MONEY,
        "capital supervivencia, capital al vencimiento",
        bounds=_AMOUNT,
        plausible=_USUAL_AMOUNT,
        default=0.0,
    ),
    PolicyColumn(
        "surrender_value",
        Kind.MONEY,
        "valor de rescate, rescate",
        bounds=_AMOUNT,
        plausible=_USUAL_AMOUNT,
    ),
    PolicyColumn(
        "premium_end_date",
        Kind.DATE,
        "premium end, fecha fin de pago, fecha fin de primas, fecha fin de prima, "
        "fecha fin pago primas, fin de pago, fin de primas, fin pago primas",
    ),
    PolicyColumn(
        "end_date",
        Kind.DATE,
        "expiry date, maturity date, fecha de vencimiento, f vencimiento, "
        "fec vencimiento, vencimiento, fecha de fin, fecha final, fecha vto, f vto, "
        "fec vto",
    ),
    PolicyColumn(
        "cover_end_date", Kind.DATE, "cover end, fecha fin de cobertura, fin de cobertura"
    ),
    PolicyColumn(
        "claim_date",
        Kind.DATE,
        "date of claim, claim start date, fecha de siniestro, f siniestro, "
        "fec siniestro, fecha de dependencia, fecha de inicio de la dependencia",
        history=True,
    ),
    PolicyColumn(
        "waiting_months", Kind.INTEGER, "meses de carencia, carencia meses", bounds=(0, MAX_MONTHS)
    ),
    PolicyColumn("refund_premiums", Kind.BOOLEAN, "devolución de primas"),
    PolicyColumn(
        "deferred_months",
        Kind.INTEGER,
        "meses de franquicia, franquicia meses",
        bounds=(0, MAX_MONTHS),
    ),
    PolicyColumn("max_months", Kind.INTEGER, "meses máximos", bounds=(1, MAX_MONTHS)),
    PolicyColumn(
        "indexation",
        Kind.RATE,
        "annuity indexation, revalorización, revalorización renta",
        bounds=_RATE,
        plausible=USUAL_RATE,
    ),
    PolicyColumn(
        "premium_indexation", Kind.RATE, "revalorización prima", bounds=_RATE, plausible=USUAL_RATE
    ),
    PolicyColumn(
        "premium_frequency",
        Kind.FREQUENCY,
        "frecuencia prima, periodicidad prima",
        choices=FREQUENCIES,
    ),
    PolicyColumn(
        "annuity_frequency",
        Kind.FREQUENCY,
        "frecuencia renta, periodicidad renta",
        choices=FREQUENCIES,
    ),
    PolicyColumn("lump_sum_once", Kind.BOOLEAN, "capital único"),
    PolicyColumn("lump_sum_paid", Kind.BOOLEAN, "capital pagado", history=True),
    PolicyColumn("medical_loading", Kind.RATE, "recargo médico", bounds=(-1, 20)),
    PolicyColumn(
        "technical_rate",
        Kind.RATE,
        "interés técnico, tipo de interés técnico",
        bounds=_RATE,
        plausible=USUAL_RATE,
    ),
    PolicyColumn("basis", Kind.TEXT, "base técnica"),
    PolicyColumn(
        "premiums_paid",
        Kind.MONEY,
        bounds=_AMOUNT,
        plausible=_USUAL_AMOUNT,
        history=True,
        exact_name=True,
    ),
    PolicyColumn("paid_up_date", Kind.DATE, history=True, exact_name=True),
)
COLUMNS = {column.name: column for column in _TABLE}

KNOWN: Columns = {c.name: c.dtype for c in _TABLE}
REQUIRED: Columns = {c.name: c.dtype for c in _TABLE if c.required}
HISTORY: Columns = {c.name: c.dtype for c in _TABLE if c.history}
#: The amounts that a contract pays or collects.
AMOUNTS: Columns = {c.name: c.dtype for c in _TABLE if c.kind is Kind.MONEY and not c.history}
DATES: Columns = {c.name: c.dtype for c in _TABLE if c.kind is Kind.DATE and not c.required}
TERMS: Columns = {c.name: c.dtype for c in _TABLE if c.name not in REQUIRED | AMOUNTS | DATES}

# `annuity_grade2` is the yearly amount in that state, in place of the product's multiple.
STATE_ANNUITY_PREFIX = "annuity_"
# `premium@accounting` is the premium in runs of that purpose: see `valuation.model.purposes`.
FOR_PURPOSE = "@"


def state_annuity_columns(columns: Iterable[str]) -> dict[str, str]:
    """The columns that give one state's own annuity, by that state."""
    return {
        column.removeprefix(STATE_ANNUITY_PREFIX): column
        for column in columns
        if column.startswith(STATE_ANNUITY_PREFIX)
        and column not in KNOWN
        and FOR_PURPOSE not in column
    }


def extra_columns(columns: Iterable[str]) -> list[str]:
    """The columns that the engine does not read: the user's own, and those for a purpose."""
    return [
        column for column in columns if column not in KNOWN and not state_annuity_columns([column])
    ]


def own_name(header: str) -> str:
    """The name in a frame of a user's own column, which must not be taken for one of ours.

    >>> own_name("Region"), own_name("premium")
    ('Region', 'source_premium')
    """
    ours = header.lower() in KNOWN or header.startswith(STATE_ANNUITY_PREFIX)
    return f"source_{header}" if ours else header
