"""`valuation verify`: the published figures, recomputed."""

from collections import Counter

import typer

from valuation.cli.options import Format, FormatOption


def verify(form: FormatOption = Format.TABLE) -> None:
    """Recompute the published figures. Exit with 1 if one is out of tolerance."""
    from valuation.analysis.verification import verify as verification
    from valuation.analysis.verification.figure import Verdict
    from valuation.cli.output import print_frame, print_text, tell

    figures = verification.verify()
    if form is Format.TABLE:
        print_frame(verification.as_text(figures), form, whole=True)
        print("A reference value was computed independently of this package; nobody published it.")
        for reason, source in {figure.reason: figure.source for figure in figures}.items():
            if reason is not None:
                print_text(f"Known difference from {source.partition(',')[0]}: {reason}")
    else:
        print_frame(verification.as_frame(figures), form)
    counts = Counter(figure.status for figure in figures)
    tell(
        f"{len(figures)} figures. " + ", ".join(f"{status}: {counts[status]}" for status in Verdict)
    )
    if counts[Verdict.FAIL]:
        raise typer.Exit(1)
