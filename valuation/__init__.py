"""Multi-state reserving for long-term-care insurance.

The names in `__all__` are the public interface; every module below this one is private. Each name
is imported when first used, so that the command line starts quickly.
"""

# ruff: noqa: F403, F405

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = [
    "Basis",
    "Database",
    "DatabaseError",
    "InputError",
    "Product",
    "Proposal",
    "Run",
    "approve_run",
    "back_up",
    "backtest_ibnr",
    "build_basis",
    "build_product",
    "check_claims",
    "close_period",
    "compare_bases",
    "compare_experience",
    "compare_snapshots",
    "diff_runs",
    "estimate_intensities",
    "estimate_probabilities",
    "expectancies",
    "explain_movement",
    "explain_policy",
    "explain_reserve",
    "export_view",
    "fit_delay",
    "fit_dependent_mortality",
    "fit_panel",
    "generate_policies",
    "grade_scores",
    "graduate",
    "grant_preparer",
    "grant_reader",
    "implied_prevalence",
    "journal",
    "load_basis",
    "load_policies",
    "load_product",
    "open_database",
    "policy_values",
    "population_expectancies",
    "portfolio_risk",
    "price",
    "project_run",
    "project_shares",
    "provision",
    "provision_by_policy",
    "provision_run",
    "prune_runs",
    "read_basis",
    "read_policies",
    "read_product",
    "read_view",
    "reproduce_run",
    "run_duration",
    "run_off",
    "run_risk",
    "run_risk_by_policy",
    "run_valuation",
    "simulate_run",
    "solvency_templates",
    "stored_basis",
    "stored_product",
    "stress",
    "stress_run",
    "suggest_basis",
    "sullivan",
    "tariff",
    "transition_table",
    "value_policies",
    "verify",
    "write_explanation",
    "write_report",
]

if TYPE_CHECKING:
    from valuation.api.analyses import *
    from valuation.api.changes import *
    from valuation.api.checks import *
    from valuation.api.closes import *
    from valuation.api.databases import *
    from valuation.api.fits import *
    from valuation.api.frames import *
    from valuation.api.inputs import *
    from valuation.api.late_claims import *
    from valuation.api.prices import *
    from valuation.api.provisions import *
    from valuation.api.runs import *
    from valuation.api.snapshots import *
    from valuation.api.synthetic import *
    from valuation.api.valuing import *
    from valuation.api.versions import *
else:
    # The lightest first: a price need not wait for SQLAlchemy.
    _PARTS = (
        *("inputs", "prices", "frames", "databases", "versions", "snapshots", "runs", "valuing"),
        *("synthetic", "checks", "analyses", "changes", "closes", "fits", "late_claims"),
        "provisions",
    )

    def __getattr__(name):
        if name in __all__:
            for part in _PARTS:
                module = import_module(f"valuation.api.{part}")
                if name in module.__all__:
                    return globals().setdefault(name, getattr(module, name))
        raise AttributeError(f"module 'valuation' has no attribute '{name}'")

    def __dir__():
        return __all__
