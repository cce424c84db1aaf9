"""`valuation fit`: from survey and experience data to rates."""

import typer

from valuation.cli.fit import delay as fit_delay
from valuation.cli.fit import experience as fit_experience
from valuation.cli.fit import graduation as fit_graduation
from valuation.cli.fit import mortality as fit_mortality
from valuation.cli.fit import transitions as fit_transitions

app = typer.Typer(help="Graduate rates, and fit them to experience.", no_args_is_help=True)

for command in fit_graduation.COMMANDS:
    app.command()(command)
app.command()(fit_mortality.dependent_mortality)
app.command()(fit_mortality.presets)
app.command()(fit_transitions.incidence)
app.command()(fit_transitions.intensities)
app.command()(fit_transitions.sullivan)
app.command()(fit_experience.counts)
app.command()(fit_experience.exposures)
app.command()(fit_experience.panel)
app.command()(fit_experience.grades)
app.command()(fit_delay.delay)
