"""A column that a release adds to a result never takes the name of one of the user's own."""

from collections.abc import Container


def name_beside(taken: Container[str], name: str) -> str:
    """The name of an added column, among others that were there first.

    >>> name_beside(["region"], "paid_up"), name_beside(["paid_up"], "paid_up")
    ('paid_up', 'valuation_paid_up')
    """
    while name in taken:
        name = f"valuation_{name}"
    return name
