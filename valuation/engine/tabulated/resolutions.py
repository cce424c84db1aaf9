"""How finely the method works. A policy takes the coarsest resolution that is accurate for it.

Over a step, everything is a polynomial, held as its values at Gauss's nodes. u is the share of the
step gone, and ℓₙ the polynomial that is 1 at node n and 0 at the others.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import Legendre, Polynomial
from numpy.polynomial.legendre import leggauss

from valuation.engine.contract.records import Records, record_type
from valuation.model.arrays import FloatArray

#: How many nodes a step has.
POINTS = 4
#: A node is `at` some u, and has a `share` of an integral. A polynomial's value at u = 1 is that at
#: 0 plus `ending` times its excess at each node. Its slope at this node loses `lead` times its
#: value at 0. `top` picks its highest Legendre coefficient out of the nodes' values times their
#: shares.
NODE = record_type("", "at share ending lead top")


class Resolution(NamedTuple):
    nodes: Records
    #: (node, power): ℓₙ over the node's share; and last, the first Legendre polynomial left out.
    basis: FloatArray
    #: (node, node): a polynomial's slope at each node, from its values at them all.
    slopes: FloatArray
    #: The most that force times length may be in a step, while most lives are left.
    reach: float
    #: The most that a step may last, in years; and at first, while today cuts into one.
    longest: float
    longest_at_first: float
    #: Into how many parts a year of births is split, where rates in claim change on a date.
    parts: int


def _lagrange(nodes: FloatArray) -> list[Polynomial]:
    others = (Polynomial.fromroots(np.delete(nodes, n)) for n in range(len(nodes)))
    return [through / through(node) for through, node in zip(others, nodes, strict=True)]


def _resolution(reach: float, longest: float, at_first: float, parts: int) -> Resolution:
    nodes, weights = leggauss(POINTS)
    at, shares = (nodes + 1) / 2, weights / 2
    top, next_up = (
        Legendre.basis(k, [0, 1]).convert(kind=Polynomial) for k in (POINTS - 1, POINTS)
    )
    from_start, *others = _lagrange(np.append(0, at))
    basis = [
        np.append(one.coef / share, 0) for one, share in zip(_lagrange(at), shares, strict=True)
    ]
    ending, lead = [one(1) for one in others], -from_start.deriv()(at)
    fields = zip(at, shares, ending, lead, (2 * POINTS - 1) * top(at), strict=True)
    return Resolution(
        np.array(list(fields), NODE),
        np.array([*basis, next_up.coef]),
        np.array([[one.deriv()(node) for one in others] for node in at]),
        *(reach, longest, at_first, parts),
    )


#: Gauss's rule with p nodes errs over a step by reach^(2p+1) × p!² / ((2p)!·(2p+1)!), which each
#: reach keeps below a millionth. The other figures decide only how many policies pass at a
#: resolution.
RESOLUTIONS = (_resolution(1.2, 1.0, 0.25, 4), _resolution(0.5, 0.5, 0.125, 16))
