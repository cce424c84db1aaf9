import json
from pathlib import Path

import numpy as np
import pytest

from valuation.errors import InputError
from valuation.intake.basis.file import read_basis

HEAD = 'states = ["healthy", "mild", "severe", "dead"]\nlimiting_age = 90\ninterest.rate = 0.03\n'
RATES = {
    ("healthy", "mild"): 0.03,
    ("healthy", "severe"): 0.02,
    ("healthy", "dead"): 0.04,
    ("mild", "healthy"): 0.05,
    ("mild", "severe"): 0.1,
    ("mild", "dead"): 0.15,
    ("severe", "dead"): 0.3,
}
ADJUSTMENTS = """
[[adjustment]]
name = "incidence, 2026 study"
from = ["healthy"]
to = ["mild", "severe"]
factor = 1.2
from_age = 75

[[adjustment]]
name = "women from 2003"
kind = "claim-mortality"
sex = "female"
factor = 0.9
from_year = 2003
to_year = 2004
"""
FIRST_YEAR = """
[[adjustment]]
name = "first year in claim"
to = "dead"
factor = 2.5
to_duration = 1
"""
POPULATION = """
interest.rate = 0.03
limiting_age = 90
mortality = { table = "deaths.csv", unit = "per-mille", source = "A synthetic law" }
prevalence = { table = "builtin:spain-1999", first_age = 60, last_age = 85 }
lapse = { rate = 0.02, paid_up_share = 0.5 }
expenses = { per_policy = 30, premium_share = 0.05 }
causes = { accident = 0.2, illness = 0.8 }
"""
DEATHS = "age,qx\n" + "".join(f"{age},{8 * 1.1 ** (age - 60):.4f}\n" for age in range(60, 90))


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(path, text):
    path = Path(path)
    path.parent.mkdir(exist_ok=True)
    path.write_text(f'name = "{path.stem}"\n{text}' if path.suffix == ".toml" else text)
    return path


def base(section="intensities", head=""):
    rows = "".join(f"60,{origin},{to},{rate}\n" for (origin, to), rate in RATES.items())
    written("base.csv", f"age,from,to,rate\n{rows}")
    return written("base.toml", f'{head}{HEAD}{section}.table = "base.csv"\n')


def typed_out(section, durations, head=""):
    """The rates that the adjustments above are meant to give, as a table of their own."""
    lines = ["sex,year,duration,age,from,to,rate"]
    for sex in ("male", "female"):
        for year, duration, age in np.ndindex(6, len(durations), 2):
            for (origin, to), rate in RATES.items():
                dies_in_claim = origin != "healthy" and to == "dead"
                rate *= 1.2 if origin == "healthy" and to != "dead" and age else 1
                rate *= 0.9 if dies_in_claim and sex == "female" and year in (3, 4) else 1
                rate *= durations[duration] if dies_in_claim else 1
                lines.append(f"{sex},{2000 + year},{duration},{60 + 15 * age},{origin},{to},{rate}")
    written("typed.csv", "\n".join(lines))
    return read_basis(written("typed.toml", f'{head}{HEAD}{section}.table = "typed.csv"\n'))


def assert_same_rates(found, expected):
    found, expected = found.transitions, expected.transitions
    assert found.first_year == expected.first_year
    for name in ("ages", "durations", "intensities", "probabilities"):
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), 1e-9, 1e-12)


def child(text, parent="base.toml", name="child"):
    return written(f"{name}.toml", f'extends = "{parent}"\n{text}')


def test_an_adjusted_basis_equals_the_same_rates_typed_out():
    base()
    adjusted = read_basis(child(ADJUSTMENTS + FIRST_YEAR))
    assert_same_rates(adjusted, typed_out("intensities", [2.5, 1]))


def test_in_annual_time_an_adjustment_multiplies_the_probabilities():
    base("probabilities", annual := 'time = "annual"\n')
    assert_same_rates(read_basis(child(ADJUSTMENTS)), typed_out("probabilities", [1], annual))


def test_adjustments_need_no_parent_and_add_to_those_of_one():
    written("own.toml", base().read_text().partition("\n")[2] + ADJUSTMENTS)
    found = read_basis(child(FIRST_YEAR, "own.toml"))
    assert_same_rates(found, typed_out("intensities", [2.5, 1]))
    assert len(found.provenance.adjustments) == 3


@pytest.mark.parametrize("parent", ["last/base.toml", "base", "base@1"])
def test_a_childs_keys_replace_its_parents_one_by_one(cli, parent):
    written("last/deaths.csv", DEATHS)
    loadings = "loadings.grade1 = { dead = 0.1, grade2 = 0.05 }\n"
    written("last/base.toml", POPULATION + loadings + FIRST_YEAR)
    assert cli("basis", "load", "last/base.toml").code == 0
    # A file of the same name beside the child is none of the parent's.
    written("deaths.csv", "age,qx\n60,500\n")
    own = 'lapse.rates = [0.1, 0.03]\nexpenses.per_policy = 45\nloadings."grade1.dead" = 0.3\n'
    assert cli("basis", "load", child(own + "prevalence.last_age = 80", parent)).code == 0

    whole = POPULATION.replace("rate = 0.02", "rates = [0.1, 0.03]").replace("= 30", "= 45")
    whole = whole.replace("85", "80") + loadings.replace("0.1,", "0.3,") + FIRST_YEAR
    differences = cli("basis", "diff", written("last/whole.toml", whole), "child", "--format=json")
    assert [row["item"] for row in differences.json] == ["name", "extends"]


@pytest.mark.parametrize(
    ("keys", "own"),
    [
        (
            'states = ["well", "ill", "dead"]\n[intensities]\ntable = "wide.csv"\n'
            'transitions = { well = { ill = "i", dead = "q" }, ill.dead = "m" }\n',
            'limiting_age = 80\ninterpolation = "linear"\n',
        ),
        (
            '[mortality]\ntable = "deaths.csv"\nunit = "per-mille"\n'
            'graduation = { method = "kernel", bandwidth = 2 }\n',
            'time = "annual"\nage_at_issue = "nearest"\n',
        ),
        (
            POPULATION.replace("limiting_age = 90", "").replace("interest.rate = 0.03", "")
            + 'dependent_mortality.grade3 = { table = "own.csv", form = "multiplicative" }\n',
            "limiting_age = 88\n",
        ),
    ],
    ids=["a wide table", "a graduated table", "fitted mortality of dependants"],
)
def test_a_stored_parent_is_derived_again_from_the_numbers_that_it_kept(cli, keys, own):
    written("wide.csv", "age,i,q,m\n60,0.01,0.02,0.1\n70,0.03,0.04,0.2\n")
    written("deaths.csv", DEATHS)
    rows = "".join(f"{age},{age / 4000},{age / 3000}\n" for age in range(60, 70))
    written("own.csv", f"age,general,dependent\n{rows}")
    keys = f"interest.rate = 0.03\n{keys}"
    assert cli("basis", "load", written("base.toml", keys)).code == 0
    assert cli("basis", "load", written("whole.toml", own + keys)).code == 0
    for table in Path().glob("*.csv"):
        table.unlink()
    differences = cli("basis", "diff", "whole", child(own, "base"), "--format=json")
    assert [row["item"] for row in differences.json] == ["name", "extends"]


def test_a_stored_parent_cannot_read_its_file_in_another_way(cli):
    written("deaths.csv", DEATHS)
    cli("basis", "load", written("base.toml", POPULATION))
    refused = cli("basis", "load", child('mortality.unit = "basis-points"', "base"))
    assert refused.code == 2
    assert "Name the file again" in refused.err
    mended = child('mortality = { table = "deaths.csv", unit = "per-mille" }', "base")
    assert cli("basis", "load", mended).code == 0


def test_a_version_records_its_parent_and_each_adjustment(cli):
    cli("basis", "load", base())
    path = child(ADJUSTMENTS, "base")
    assert cli("basis", "load", path, "--format=json").json["extends"] == "base@1"
    assert cli("basis", "load", path, "--format=json").json["new"] is False
    sources = cli("basis", "check", "child", "--show=sources", "--format=json").json
    assert [row["citation"] for row in sources] == [
        "base@1",
        "base.csv",
        "incidence, 2026 study",
        "women from 2003",
    ]
    assert json.loads(sources[2]["parameters"])["from_age"] == 75
    differences = cli("basis", "diff", "base", "child", "--format=json").json
    assert {
        "item": "adjustment incidence, 2026 study",
        "place": "from healthy; to mild, severe; from_age 75",
        "before": None,
        "after": "1.2",
        "change": None,
    } in differences
    renamed = child(ADJUSTMENTS.replace("2026 study", "2027 study"), "base")
    assert cli("basis", "load", renamed, "--format=json").json["version"] == 2


def test_a_cycle_of_files_is_refused():
    child("", "second.toml", "first")
    with pytest.raises(InputError, match=r"cycle: second.toml extends first.toml extends second"):
        read_basis(child("", "first.toml", "second"))


def test_a_basis_may_extend_only_a_named_version_of_itself(cli):
    cli("basis", "load", base())
    refused = cli("basis", "load", child(FIRST_YEAR, "base", "base"))
    assert refused.code == 2
    assert 'extends = "base@1"' in refused.err
    assert cli("basis", "load", child(FIRST_YEAR, "base@1", "base")).code == 0


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ('to = "sevre"\nfactor = 2', r"line 5, key adjustment.0.to.*Did you mean 'severe'"),
        ('to = "dead"\nfactor = 4', r"line 6.*'x', the probability of leaving severe would be 1.2"),
        ('to = "dead"\nfactor = -1', r"line 6.*greater than or equal to 0"),
        ('to = "dead"\nfactor = 2\nfrom_year = 3', "such as 2030"),
        ('to = "dead"\nfactor = 2\nto_duration = 1', "yearly matrix model"),
        ('from = "healthy"\nfactor = 2\nto_duration = 1', "has no claim"),
        ("factor = 2", "needs `from`, `to` or `kind`"),
    ],
)
def test_an_impossible_adjustment_is_refused_at_its_line(keys, said):
    base("probabilities", 'time = "annual"\n')
    with pytest.raises(InputError, match=said):
        read_basis(child(f'[[adjustment]]\nname = "x"\n{keys}'))


def test_a_capped_or_idle_adjustment_is_warned_of():
    base("probabilities", 'time = "annual"\n')
    capped = '[[adjustment]]\nname = "x"\nfrom = "severe"\nfactor = 4\ncap = true\n'
    idle = '[[adjustment]]\nname = "y"\nfrom = "severe"\nto = "mild"\nfactor = 2\n'
    found = read_basis(child(capped + idle))
    assert found.transitions.probabilities[0, 0, 0, 2] == pytest.approx([0, 0, 0, 1])
    codes = [warning.code for warning in found.provenance.warnings[-2:]]
    assert codes == ["adjustment-idle", "adjustment-capped"]
