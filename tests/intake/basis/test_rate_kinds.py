import logging
from math import exp

import pytest

import valuation
from tests.intake.extracts import faults_of, write

GENERATOR = (
    "age,from,to,{}\n60,active,active,-0.3\n60,active,sick,0.2\n60,active,dead,0.1\n"
    "60,sick,sick,-1.27\n60,sick,dead,1.27"
)
HEAD = 'name = "b"\ninterest.rate = 0\nstates = ["active", "sick", "dead"]\n'


def load(folder, section, header="rate"):
    write(folder, GENERATOR.format(header), name="rates.csv")
    return valuation.read_basis(
        write(folder, f'{HEAD}{section}.table = "rates.csv"', name="b.toml")
    )


@pytest.mark.parametrize("header", ["rate", "Intensity"])
def test_a_generator_with_its_diagonal_is_sent_to_intensities_and_read_there(tmp_path, header):
    assert "[intensities]" in faults_of(load, tmp_path, "probabilities", header)[0].remedy
    row = load(tmp_path, "intensities", header).transitions.probabilities[0, 0, 0, 0]
    sick = 0.2 * (exp(-0.3) - exp(-1.27)) / (1.27 - 0.3)
    assert row == pytest.approx([exp(-0.3), sick, 1 - exp(-0.3) - sick])


def test_python_logs_what_the_command_prints(tmp_path, caplog, cli):
    with caplog.at_level(logging.INFO, "valuation"):
        load(tmp_path, "intensities", "Intensity")
    assert "rates.csv: Columns: 'Intensity' is rate" in caplog.messages
    assert cli("basis", "check", "b.toml").err.splitlines() == caplog.messages
