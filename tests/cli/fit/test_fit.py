import csv
import io
from math import exp, log
from pathlib import Path

import pytest

import valuation

AGES = range(60, 90)
GOMPERTZ = [(age, 3e-5 * exp(0.09 * age)) for age in AGES]


def write(name, header, rows):
    Path(name).write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n")
    return name


def test_kernel_prints_age_rate_and_fitted_with_its_diagnostics_apart(cli):
    file = write("raw.csv", "age,rate", [(60, 0.1), (62, 0.3)])
    outcome = cli("fit", "kernel", file, "--bandwidth", 2, "--format", "json")
    near = 1 / (1 + exp(-0.5))
    assert outcome.json == [
        {"age": 60, "rate": 0.1, "fitted": pytest.approx(0.3 - 0.2 * near)},
        {"age": 62, "rate": 0.3, "fitted": pytest.approx(0.1 + 0.2 * near)},
    ]
    assert "theil" in outcome.err


def test_a_spanish_file_of_deaths_and_exposures_is_graduated_by_sex(cli):
    Path("raw.csv").write_text(
        "Sexo;Edad;Fallecimientos;Expuestos\nH;60;1;100,0\nH;61;2;100,0\nM;60;1;200,0\nM;61;3;200,0\n"
    )
    rows = cli("fit", "gm", "raw.csv", "-r", 0, "-s", 2, "--last-age", 62, "--format", "json").json
    assert [(row["sex"], row["rate"]) for row in rows if row["age"] == 62] == [
        ("male", pytest.approx(0.04)),
        ("female", pytest.approx(0.045)),
    ]


@pytest.mark.parametrize("method", ["kernel", "gm", "lgm", "perks", "whittaker"])
def test_each_graduation_follows_smooth_rates_and_reports_its_residuals(cli, method):
    file = write("raw.csv", "age,rate,exposure", [(*row, 1000) for row in GOMPERTZ])
    result = cli("fit", method, file, "--details", "--format", "json").json
    measured = result["fits"]["rate"]["diagnostics"]
    assert measured["theil"] < 0.01
    assert {"aic", "bic", "chi_square", "runs"} <= set(measured)
    first = result["rows"][0]
    assert first["residual"] == pytest.approx(first["rate"] - first["fitted"])


def test_a_spline_is_printed_at_any_step_and_reads_ages_between_birthdays(cli):
    file = write("raw.csv", "age,rate", [(0, 0), (0.5, 0.8), (1, 0)])
    rows = cli("fit", "spline", file, "--step", 0.25, "--format", "json").json
    assert [row["rate"] for row in rows] == pytest.approx([0, 0.55, 0.8, 0.55, 0])


def test_banded_prevalence_becomes_single_ages_for_every_grade(cli):
    file = write("bands.csv", "age,grade1,grade2", [("70-74", 2, 1), ("75+", 4, 3)])
    options = ("--prevalence", "--unit", "percent", "--method", "linear", "--format", "json")
    rows = cli("fit", "bands", file, *options).json
    assert [row["age"] for row in rows] == list(range(70, 80))
    assert rows[7] == pytest.approx({"age": 77, "grade1": 0.04, "grade2": 0.03})


def test_the_spanish_survey_of_2008_keeps_its_band_averages(cli, samples):
    Path("map.toml").write_text('filters = { is_aggregate = "False" }')
    file = samples / "prevalence" / "edad2008_disability_rate.csv"
    rows = cli("fit", "bands", file, "--mapping", "map.toml", "--format", "json").json
    women = {row["age"]: row["rate"] for row in rows if row["sex"] == "female"}
    assert sum(women[age] for age in range(80, 85)) / 5 == pytest.approx(0.48454)


@pytest.mark.parametrize(
    ("command", "header", "legend"),
    [
        ("kernel", "age,rate,other", "Gaussian kernel"),
        ("dependent-mortality", "age,general,dependent", "rickayzen-walsh"),
    ],
)
def test_a_chart_shows_observed_against_fitted(cli, command, header, legend):
    file = write("raw.csv", header, [(age, q, q + 0.1) for age, q in GOMPERTZ])
    assert cli("fit", command, file, "--chart", "fit.svg").code == 0
    assert all(text in Path("fit.svg").read_text() for text in ("observed", legend))


def test_a_fit_that_does_not_converge_says_so_and_leaves_nothing(cli):
    file = write("raw.csv", "age,rate", [(age, 0) for age in AGES])
    outcome = cli("fit", "gm", file, "--chart", "fit.png")
    assert (outcome.code, outcome.out) == (2, "")
    assert "did not converge" in outcome.err
    assert [path.name for path in Path().iterdir()] == [file]


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ([(60, 0.1), (61, "x")], (), "raw.csv, line 3, column rate, value 'x'"),
        ([(60, 0.1), (61, -0.1)], (), "raw.csv, line 3, column rate"),
        ([(60, 0.1), (61, "")], (), "raw.csv, line 3, column rate"),
        ([(60, 0.1), (60, 0.2)], (), "raw.csv, line 3, column age"),
        ([], (), "raw.csv"),
        (GOMPERTZ, ("--bandwidth", 0), "--bandwidth"),
        (GOMPERTZ, ("--bandwidth", "nan"), "--bandwidth"),
        (GOMPERTZ, ("--chart", "fit.doc"), ".png"),
        (GOMPERTZ, ("--chart", "absent/fit.png"), "cannot be written"),
    ],
)
def test_bad_input_is_refused_with_its_place(cli, rows, options, message):
    outcome = cli("fit", "kernel", write("raw.csv", "age,rate", rows), *options)
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err


def test_rates_above_1_are_intensities_to_the_command_but_a_program_must_say_so(cli):
    file = write("raw.csv", "age,rate", [(100, 0.8), (101, 1.2)])
    outcome = cli("fit", "spline", file, "--format", "json")
    assert [row["rate"] for row in outcome.json] == pytest.approx([0.8, 1.2])
    assert "Warning: some rates are above 1" in outcome.err
    with pytest.raises(valuation.InputError, match="probability above 1"):
        valuation.graduate(file, "spline")


def test_dependent_mortality_prints_form_and_sse_best_first(cli):
    rows = [(age, q, q + 0.2 / (1 + 1.1 ** (70 - age))) for age, q in GOMPERTZ]
    file = write("q.csv", "age,general,dependent", rows)
    outcome = cli("fit", "dependent-mortality", file, "--format", "csv")
    header, *ranked = csv.reader(io.StringIO(outcome.out))
    assert (header, ranked[0][0], len(ranked)) == (["form", "sse"], "rickayzen-walsh", 7)
    assert "delta = 0.2, lambda = 1.1, inflection_age = 70" in outcome.err


def test_each_grade_has_its_own_ranking(cli):
    rows = [
        (grade, age, q, q + extra)
        for grade, extra in (("II", 0.05), ("III", 0.15))
        for age, q in GOMPERTZ
    ]
    file = write("q.csv", "grado,age,general,dependent", rows)
    ranked = cli("fit", "dependent-mortality", file, "--details", "--format", "json").json
    assert [(row["state"], row["alpha"]) for row in ranked[::7]] == [
        ("grade2", pytest.approx(0.05)),
        ("grade3", pytest.approx(0.15)),
    ]


def test_a_gap_among_the_dependants_rates_is_refused(cli):
    file = write(
        "q.csv", "age,general,dependent", [(a, q, "" if a == 70 else 0.3) for a, q in GOMPERTZ]
    )
    assert "line 12, column dependent" in cli("fit", "dependent-mortality", file).err


def test_presets_are_listed_with_their_cautions(cli):
    listed = {row["preset"]: row for row in cli("fit", "presets", "--format", "json").json}
    assert listed["es-additive"]["female"] == "alpha = 0.111"
    assert "swapped" in listed["es-linear-printed"]["caution"]


def test_counts_give_probabilities(cli):
    file = write("n.csv", "from,to,count", [("active", "active", 75), ("active", "dead", 25)])
    assert [row["rate"] for row in cli("fit", "counts", file, "--format", "json").json] == [
        0.75,
        0.25,
    ]


def test_intensities_from_exposures_can_be_graduated_in_turn(cli):
    rows = [(age, "active", "dead", count, 100) for age, count in ((70, 1), (71, 2), (72, 4))]
    file = write("n.csv", "age,from,to,count,exposure", rows)
    Path("crude.csv").write_text(cli("fit", "exposures", file, "--format", "csv").out)
    options = ("-r", 0, "-s", 2, "--intensities", "--last-age", 73, "--format", "json")
    assert cli("fit", "gm", "crude.csv", *options).json[-1] == pytest.approx(
        {"from": "active", "to": "dead", "age": 73, "rate": 0.08}
    )


def test_a_panel_may_be_dated(cli):
    rows = [
        (life, date, state)
        for life, last in enumerate(["Activo", "Activo", "Activo", "Fallecido"])
        for date, state in (("2020-01-01", "Activo"), ("2024-01-01", last))
    ]
    file = write("panel.csv", "id,date,state", rows)
    table = cli("fit", "panel", file, "--no-exact-death", "--ages", 70, 70, "--format", "json").json
    assert table == [
        {"age": 70, "from": "active", "to": "dead", "rate": pytest.approx(-log(0.75) / 4, rel=1e-4)}
    ]


def test_the_heart_transplant_panel_gives_the_fit_in_the_msm_manual(cli, samples):
    file = samples / "experience" / "msm_cav.csv"
    allowed = "1:2,1:4,2:1,2:3,2:4,3:2,3:4"
    result = cli("fit", "panel", file, "--allow", allowed, "--details", "--format", "json").json
    assert result["diagnostics"]["minus_two_log_likelihood"] == pytest.approx(3968.798, abs=5e-4)
    # The likelihood is flat in q24 (standard error 0.026), so its last digits are loose.
    assert [row["rate"] for row in result["rows"]] == pytest.approx(
        [0.12787, 0.04250, 0.22512, 0.34261, 0.04021, 0.13062, 0.30648], abs=1e-4
    )


def test_scores_are_graded_on_the_bvd_or_on_a_scale_of_ones_own(cli):
    file = write("scores.csv", "id,age,score", [("007", 80, 30), ("7", 80, 90)])
    graded = cli("fit", "grades", file, "--format", "json").json
    assert [(row["id"], row["state"]) for row in graded] == [("007", "grade1"), ("7", "grade3")]
    scale = write("scale.csv", "state,lowest,highest", [("active", 61, 100), ("severe", 0, 60)])
    shares = cli("fit", "grades", file, "--scale", scale, "--prevalence", "--format", "json").json
    assert shares == [{"age": 80, "exposure": 2, "severe": 0.5}]


def test_a_matrix_with_no_age_is_told_of_the_option(cli, tmp_path):
    (tmp_path / "matrix.csv").write_text("from,to,rate\nactive,dead,0.1\n")
    assert "--age" in cli("fit", "intensities", "matrix.csv").err
    assert cli("fit", "intensities", "matrix.csv", "--age", 60).code == 0
