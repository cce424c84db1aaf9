"""Sánchez Delgado, López Zafra and de Paz: the parameters of dependants' mortality."""

from collections.abc import Iterator

import polars as pl

from valuation.analysis.verification.figure import Citation, Figure, Origin
from valuation.bases.dependent_mortality.fit import fit_forms
from valuation.bases.dependent_mortality.presets import preset
from valuation.bases.tables.builtin import builtin_mortality

ROUND_TRIP = Citation("Sánchez Delgado et al.", Origin.ROUND_TRIP, relative=1e-6)
PARAMETERS = {
    ("es-additive", "male"): "0.155",
    ("es-additive", "female"): "0.111",
    ("es-rickayzen-walsh", "male"): "0.245 1.135 62.50",
    ("es-rickayzen-walsh", "female"): "0.165 1.09 58.61",
    ("es-declining-multiple", "male"): "18.90 0.1731",
    ("es-declining-multiple", "female"): "20.59 0.1954",
    ("es-linear-printed", "male"): "0.1142 0.5583",
    ("es-linear-printed", "female"): "0.0962 0.2655",
    ("rickayzen-walsh-2002", "male"): "0.20 1.1 50",
    ("leung", "male"): "0.15 1.1 50",
    ("boladeras", "male"): "2 0.01089",
}


def dependants_mortality() -> Iterator[Figure]:
    """Each preset's rates on GR-95 at ages 50 to 95, fitted again."""
    table = builtin_mortality("GR95").frame.filter(pl.col("age").is_between(50, 95))
    for (name, sex), printed in PARAMETERS.items():
        ages, general = table.filter(sex=sex).select("age", "qx").to_numpy().T
        published = preset(name, sex)
        rates = {"age": ages, "general": general, "dependent": published.rates(ages, general)}
        (fit,) = fit_forms(pl.DataFrame(rates), [published.form])
        found = fit.mortality.parameters
        yield from ROUND_TRIP.figures(f"Preset {name}, {sex}: {{}}", found, printed, found.values())
