"""The benchmarks compare like with like. Nothing here is timed."""

import numpy as np

from benchmarks import job
from benchmarks.books import plain
from benchmarks.peers.scipy_job import present_values
from benchmarks.report import Settings, at_least, table
from valuation.engine.reserves import value_policies


def test_the_scipy_loop_and_the_engine_do_the_same_job():
    policies = job.policies(8) | {"state": np.repeat(job.LIVING, 2)}
    book = plain(8)
    in_every_state = book.policies.with_columns(state=policies["state"])

    values = value_policies(in_every_state, book.products, book.basis, job.DATE)

    expected = present_values(policies)
    errors = np.abs(values.select("pv_benefits", "pv_premiums").to_numpy() - expected)
    assert (errors <= 0.0005 * expected.sum(axis=1, keepdims=True)).all()


def test_a_target_is_judged_only_on_a_sections_own_books_at_full_size():
    def verdict(scale, books):
        settings = Settings("python", scale, 1, books)
        *_, line = table([at_least("Speed", 2.9, 3, "times")], settings.judged)
        return line.split("|")[-2].strip()

    assert verdict(1, ()) == "**missed**"
    assert verdict(0.5, ()) == verdict(1, ("plain",)) == "not judged"
