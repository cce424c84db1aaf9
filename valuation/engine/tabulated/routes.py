"""Which statuses some policies can reach, which of those they walk, and in what order."""

from collections.abc import Iterable, Mapping

from valuation.engine.contract.statuses import Graph


class Routes:
    """Statuses go by their numbers in the graph. See `plan` for the words."""

    def __init__(self, graph: Graph, starts: Iterable[int]) -> None:
        statuses = self._statuses = graph.statuses
        leads: dict[int, set[int]] = {number: set() for number in range(len(statuses))}
        for move in graph.moves:
            leads[move.origin] |= {move.target} - {-1}
        claims = {number for number, status in enumerate(statuses) if status.in_claim}
        within = {number: leads[number] & claims for number in claims}
        self.free = _reached(starts, leads) - claims
        opened = _reached(claims.intersection(starts), within)
        tabulated = sorted(_reached(self.free, leads) & claims)

        # A status comes before any that it leads to and that does not lead back.
        ahead = {number: _reached([number], leads) - claims for number in self.free}
        ahead |= {number: _reached([number], within) | self.free for number in opened}
        circle = {n: min(m for m in ahead[n] if n in ahead[m]) for n in ahead}
        self.walked = sorted(ahead, key=lambda n: (n in self.free, -len(ahead[n]), circle[n], n))
        self.circles = [circle[number] for number in self.walked]
        self.number = {status: number for number, status in enumerate(self.walked)}

        inner = {n: (statuses[n].state, statuses[n].lump_sum_paid) for n in tabulated}
        copies = {
            n: (statuses[n].paid_up, statuses[n].kept, statuses[n].claimed) for n in tabulated
        }
        # Where a lump sum is not recalled, an unpaid status has the moves of a paid one.
        inner = {
            n: (s, paid or not graph.recalls_lump_sum(statuses[n].kept))
            for n, (s, paid) in inner.items()
        }
        self.inner, blocks = sorted(set(inner.values())), sorted(set(copies.values()))
        self.inner_of = {number: self.inner.index(key) for number, key in inner.items()}
        self.block_of = {number: blocks.index(key) for number, key in copies.items()}
        self.inner_moves = sorted(
            {
                (self.inner_of[move.origin], self.inner_of.get(move.target, -1), state, move.cause)
                for move in graph.moves
                if move.origin in inner
                for state in [statuses[move.origin].state]
            }
        )

    def is_entry(self, origin: int, target: int) -> bool:
        """Whether a move begins a claim."""
        return self._statuses[target].in_claim and not self._statuses[origin].in_claim


def _reached(starts: Iterable[int], leads: Mapping[int, set[int]]) -> set[int]:
    reached = set(starts)
    while new := set().union(*(leads[number] for number in reached)) - reached:
        reached |= new
    return reached
