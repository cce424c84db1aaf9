"""What the words of a header or a title say of a mortality table, in English, Spanish or French."""

import re
from enum import StrEnum

from valuation.intake.spec.mapping import Quantity, Years
from valuation.intake.spec.units import split_unit
from valuation.intake.structure.header import split_sex
from valuation.intake.text.spelling import plain


class Other(StrEnum):
    """What words may say that is none of the quantities."""

    #: Demographers mean a central rate by it, and many actuaries a probability.
    RATE = "rates of mortality"
    SELECT = "select rates"
    EXPECTANCY = "life expectancies"
    COUNT = "counts of deaths or of lives"
    FACTOR = "factors"
    INCIDENCE = "incidence"
    PREVALENCE = "prevalence"
    EXIT = "exits other than death"


Told = Quantity | Other

# The first pattern that fits a header decides. Each is matched in plain lower case.
_PHRASES: dict[Told, str] = {
    Other.SELECT: r"q ?\[x|^select\b",
    Quantity.PROBABILITY: r"\bq ?(?:\(x[^)]*\)|x\b(?! ?\+ ?[0-9]))|\bn?1?qx\b(?! ?\+ ?[0-9])|"
    r"quotients? de (?:mortalite|deces)|riesgo de muerte|death probabilit|probdeath|"
    r"probabili\w+ (?:\w+ )?(?:of|de) (?:death|dying|muerte|morir|fallec|deces)",
    Quantity.CENTRAL_RATE: r"\bm ?(?:\(x[^)]*\)|x\b)|\bnmx\b|deathrate|"
    r"central (?:death |mortality )?rates?|tasas? central|taux centra|tanto central|"
    r"tasas? especificas? de mortalidad|age.specific (?:mortality|death)",
    Quantity.FORCE: r"(?:\bmu|μ) ?\(?x?\b|forces? (?:of|de) mortal|fuerzas? de mortal|hazard rate|"
    r"(?:tantos?|taux) instantane|mortality intensit|intensi\w+ (?:of|de) mortal",
    Quantity.SURVIVAL: r"\bp ?(?:\(x[^)]*\)|x\b)|survival probabilit|probsurv|"
    r"probabili\w+ (?:of|de) (?:surviv|survie|supervivencia)",
    Quantity.SURVIVORS: r"\b[ls] ?\(x\)|\bl ?x\b|\bsurvivors\b|\bsurvivante?s\b|supervivientes|"
    r"sobrevivientes|number (?:surviving|left alive|of lives|living)",
    Other.RATE: r"\b(?:tasas?|taux) de mortali|\bdeath rates?\b",
    Other.EXPECTANCY: r"^e ?\(?x\)?$|life ?exp(?:ectanc|\b)|expectation of life|esperan\w+ de vi",
    Other.COUNT: r"^(?:[dt] ?\(?x\)?|deaths|exposures?|population)$|"
    r"\bdeaths \(|number (?:of deaths|dying)|"
    r"exposures? to risk|population size|defunciones|poblacion estacionaria|person.years|pylived",
    Other.FACTOR: r"(?:adjustment|selection|select|improvement|out) (?:factors|rates)|"
    r"(?:projection|improvement) scale|factores de (?:mejora|seleccion)",
    Other.INCIDENCE: r"incidenc|\binception|entree en dependance|entrada en dependencia",
    Other.PREVALENCE: r"prevalenc",
    Other.EXIT: r"\blapses?\b|\bwithdrawal|\bremarriage|plus waiver|\brecovery rates|"
    r"\bcaidas?\b|\brachats?\b",
}
_SYMBOLS = {
    "q": Quantity.PROBABILITY,
    "quotient": Quantity.PROBABILITY,
    "quotients": Quantity.PROBABILITY,
    "l": Quantity.SURVIVORS,
    "force": Quantity.FORCE,
    "hazard": Quantity.FORCE,
    "intensity": Quantity.FORCE,
    "intensidad": Quantity.FORCE,
}
_OF_DEATH = re.compile(r"mortal|life tables?|\bdying|of death|muerte|fallecimiento|deces|\bqx\b")
_YEARS = {
    Years.GENERATION: r"\bcohorte?s?\b|\byob\b|year of birth|birth ?year|(?<!000 )\bborn\b|"
    r"(?<!fecha de )(?<!date de )\bgenera(?:tions?|cion|ciones)\b(?! (?:date|time))|"
    r"(?:^|(?:ano|annee)s? (?:de )?)(?:nacimiento|naissance)",
    Years.CALENDAR: r"\bperiod[oe]?\b|calendar|\b(?:by year|por ano|par annee)\b(?! (?:of|de) )|"
    r"du moment",
}


def told_by_label(label: str) -> Told | None:
    """What a column's header, or a row's label, says that its figures are."""
    # Lx is the years lived in a demographer's table, and survivors in many a French one.
    if re.fullmatch(r"n?L ?\(?x\)?", label):
        return None
    text = _plain(split_unit(label)[0])
    told = next((kind for kind, phrase in _PHRASES.items() if re.search(phrase, text)), None)
    return told or _SYMBOLS.get(split_sex(label)[1])


def told_by_title(title: str) -> Told | None:
    """What a title says that its table holds. One that names several things tells nothing."""
    # In capitals, MX is Mexico.
    text = _plain(re.sub(r"\bMX\b", "", title))
    text = re.sub(r"(?:000|mille) (?:survivants|supervivientes|survivors)", "", text)
    told = [kind for kind, phrase in _PHRASES.items() if re.search(phrase, text)]
    if quantities := [kind for kind in told if isinstance(kind, Quantity)]:
        return quantities[0] if len(quantities) == 1 else None
    if Other.RATE in told:
        return Other.RATE
    return None if _OF_DEATH.search(text) else next(iter(told), None)


def years_told(text: str) -> Years | None:
    """Whether some words speak of calendar years or of generations, and not of both."""
    told = [kind for kind, phrase in _YEARS.items() if re.search(phrase, _plain(text))]
    return told[0] if len(told) == 1 else None


def _plain(text: str) -> str:
    return " ".join(plain(text).replace("_", " ").split())
