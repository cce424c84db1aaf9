"""The headers of a French policy file.

They serve only in a file whose required columns need them. In any other, a French header is one of
the user's own.
"""

import re
from dataclasses import replace

from valuation.intake.spec.shape import Shape, spellings

# Each column's sure headers, and after a bar those that serve only where no other fits.
_HEADERS = {
    "policy_id": "n° police, no police, num police, numéro de police, police, n° contrat, "
    "no contrat, num contrat, numéro de contrat, numéro du contrat, référence contrat, id contrat"
    "|contrat, n° adhésion, n° d'adhésion, numéro d'adhésion, identifiant",
    "product": "produit, code produit, nom du produit, libellé produit|formule, garantie",
    "sex": "sexe assuré, sexe de l'assuré|genre, civilité",
    "birth_date": "date de naissance, date naiss, dt naissance, naissance, né le, né(e) le, ddn, "
    "date de naissance assuré, date de naissance de l'assuré",
    "issue_date": "date d'effet, date effet, dt effet, effet, date d'effet du contrat, "
    "date de prise d'effet|date de souscription, date d'adhésion, date adhésion, date d'émission",
    "state": "état, état actuel, état de l'assuré, état assuré, état de dépendance"
    "|statut, situation",
    "grade": "gir, niveau de dépendance, degré de dépendance",
    "premium": "prime annuelle, prime, cotisation annuelle, cotisation"
    "|montant prime annuelle, montant cotisation annuelle",
    "annuity": "rente annuelle, rente|rente annuelle garantie, montant rente annuelle",
    "lump_sum": "capital dépendance, capital équipement, capital premiers frais",
    "death_benefit": "capital décès, capital en cas de décès",
    "maturity_benefit": "capital au terme, capital en cas de vie",
    "surrender_value": "valeur de rachat",
    "premium_end_date": "date de fin de paiement, date de fin des primes, date fin primes, "
    "date de fin des cotisations, date de fin de cotisation, fin de paiement",
    "end_date": "date de fin, date de terme, date du terme, date de fin de contrat",
    "cover_end_date": "date de fin de garantie, fin de garantie, date de fin de couverture",
    "claim_date": "date de sinistre, date du sinistre, date de survenance, date de dépendance, "
    "date d'entrée en dépendance, date entrée dépendance",
    "waiting_months": "mois de carence, carence mois, carence en mois, délai de carence mois, "
    "délai d'attente mois",
    "deferred_months": "mois de franchise, franchise mois, franchise en mois, "
    "délai de franchise mois",
    "max_months": "durée maximale mois",
    "refund_premiums": "remboursement des primes, remboursement des cotisations",
    "indexation": "revalorisation, revalorisation rente, taux de revalorisation",
    "premium_indexation": "revalorisation prime, revalorisation cotisation",
    "premium_frequency": "périodicité prime, périodicité cotisation, fractionnement",
    "annuity_frequency": "périodicité rente",
    "lump_sum_paid": "capital versé",
    "medical_loading": "surprime médicale",
    "technical_rate": "taux technique, taux d'intérêt technique",
    "basis": "base technique",
}
_END = r"\b(fin|terme|echeance|expiration)\b"
#: Words that make a header suspect, where the column that they suggest is absent. An *échéance*
#: may be the contract's end or its yearly renewal, so it is only suspect.
SUSPECTS = {
    "premium_end_date": rf"(?=.*{_END}).*\b(primes?|cotisations?|paiement)\b",
    "cover_end_date": rf"(?=.*{_END}).*\b(garantie|couverture)\b",
    "end_date": rf"{_END}|\bdate\b.*\bresiliation\b",
    "claim_date": r"\bdate\b.*\b(sinistre|survenance|dependance|reconnaissance)\b",
    "death_benefit": r"(?=.*\bdeces\b).*\b(capital|montant)\b",
    "premium": r"\b(primes?|cotisations?)\b",
    "annuity": r"\brentes?\b",
    "waiting_months": r"\bcarence\b|\bdelai d attente\b",
    "deferred_months": r"\bfranchise\b",
    "medical_loading": r"^surprime$",
    "surrender_value": r"\brachat\b",
}
STATE_ANNUITY = re.compile(r"rente_(?:annuelle_)?(.+)")


def in_french(shape: Shape) -> Shape:
    """The shape with the French headers too."""

    def more(name: str, part: int) -> tuple[str, ...]:
        return spellings(_HEADERS.get(name, "").partition("|")[part])

    columns = (
        replace(c, aliases=(*c.aliases, *more(c.name, 0)), weak=(*c.weak, *more(c.name, 2)))
        for c in shape.columns
    )
    return replace(shape, columns=tuple(columns))
