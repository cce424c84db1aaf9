from datetime import date

import pytest

from tests.intake.extracts import extract_text, faults_of, read, write

HEADER = "N° de police;Produit;Sexe;Date de naissance;Date d'effet"
LIFE = "dep;F;15/06/1950;20 juil. 2010"


def french(folder, header, *cells):
    rows = (f"P{n};{LIFE};{cell}" for n, cell in enumerate(cells))
    return write(folder, "\n".join([f"{HEADER};{header}", *rows]), "cp1252")


def test_a_french_file_needs_no_mapping(tmp_path):
    header = "État;Cotisation annuelle (€);Rente dépendance totale;Capital décès;Fractionnement"
    policies, _ = read(french(tmp_path, header, "Autonome;1 200,50;12 000;3 000;Mensuel"))
    assert policies.row(0, named=True) == {
        "policy_id": "P0",
        "product": "dep",
        "sex": "female",
        "birth_date": date(1950, 6, 15),
        "issue_date": date(2010, 7, 20),
        "state": "active",
        "premium": 1200.5,
        "annuity_grade3": 12000,
        "death_benefit": 3000,
        "premium_frequency": 12,
    }


@pytest.mark.parametrize(
    "states", [["active", "grade2", "grade3", "dead"], ["valide", "partielle", "totale", "dead"]]
)
def test_french_states_are_spelt_as_the_basis_spells_them(tmp_path, states):
    path = french(tmp_path, "État", "Cotisant", "Dépendance partielle", "GIR 1", "Décédée")
    assert read(path, states=states)[0]["state"].to_list() == states


def test_a_gir_counts_from_the_worst_state(tmp_path):
    path = french(tmp_path, "Statut;GIR", "En cours;", "Dépendant;3", "Dépendant;1")
    assert read(path)[0]["state"].to_list() == ["active", "grade2", "grade3"]


def test_the_remedy_for_a_monthly_amount_makes_it_yearly(tmp_path):
    path = french(tmp_path, "État;Rente mensuelle", "Valide;1000")
    remedy = faults_of(read, path)[0].remedy
    assert 'columns = { annuity = "Rente mensuelle" } and units = { annuity = "monthly" }' in remedy
    mapping = {"columns": {"annuity": "Rente mensuelle"}, "units": {"annuity": "monthly"}}
    assert read(path, mapping)[0]["annuity"][0] == 12000


def test_a_french_header_in_another_file_stays_the_users_own(tmp_path):
    policies, extract = read(write(tmp_path, extract_text(Cotisation=["yes"], Produit=["x"])))
    assert policies["Cotisation", "Produit"].row(0) == ("yes", "x")
    assert any("'Cotisation' is not valued" in said for said in extract.controls.decisions)
