"""Columns of codes: sexes, states, product names, yes or no, and frequencies."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping

import polars as pl

from valuation.intake.text.spelling import fold
from valuation.model.states import DEAD

BOTH = "both"
# Joins the cells of a status column and a grade column, which together give one state.
GRADE_JOIN = " / grade "


def _meanings(spellings: Mapping[str, str]) -> dict[str, str]:
    return {
        fold(spelling): meaning
        for meaning, listed in spellings.items()
        for spelling in [meaning, *listed.split(",")]
    }


SEX_WORDS = _meanings(
    {
        "male": "males,man,men,h,v,hombre,hombres,varon,varones,masculino,masc,homme,hommes,"
        "masculin,sexe masculin,monsieur",
        "female": "females,woman,women,f,w,mujer,mujeres,femenino,fem,hembra,femme,femmes,"
        "féminin,sexe féminin,madame,mme",
        BOTH: "both sexes,ambos,ambos sexos,all,total,todos,unisex,ensemble,les deux sexes,persons",
    }
)
STATE_WORDS = _meanings(
    {
        "active": "activo,activa,autonomo,autonoma,autonomous,no dependiente,sin grado,"
        "sin dependencia,valido,valida,sano,sana,grado 0,grade 0",
        "grade1": "grado 1,grado I,grade I,g1,GI,I,dependencia moderada,moderada,"
        "dependiente moderado,dependiente moderada",
        "grade2": "grado 2,grado II,grade II,g2,GII,II,dependencia severa,severa,"
        "dependiente severo,dependiente severa",
        "grade3": "grado 3,grado III,grade III,g3,GIII,III,gran dependencia,gran dependiente",
        DEAD: "death,deceased,died,fallecido,fallecida,fallecimiento,muerto,muerta,muerte",
    }
)
# French contracts have two degrees, which usually stand for GIR 1 and 2, and for GIR 3 and 4.
_FRENCH_STATES = _meanings(
    {
        "active": "autonome,valide,actif,cotisant,cotisante,non dépendant,non dépendante,"
        "GIR 5,GIR 6,GIR 5-6",
        "grade1": "dépendance légère,légère,dépendance modérée",
        "grade2": "dépendance partielle,partielle,dépendant partiel,dépendante partielle,DP,"
        "partial,GIR 3,GIR 4,GIR 3-4",
        "grade3": "dépendance totale,totale,dépendant total,dépendante totale,DT,total,"
        "dépendance lourde,lourde,GIR 1,GIR 2,GIR 1-2",
        DEAD: "décédé,décédée,décédé(e),décès,DCD,mort",
    }
)
BOOLEANS = {
    word: meaning == "true"
    for word, meaning in _meanings(
        {"true": "yes,y,t,1,si,s,verdadero,oui,vrai", "false": "no,n,f,0,falso,non,faux"}
    ).items()
}
FREQUENCIES = {
    word: int(meaning)
    for word, meaning in _meanings(
        {
            "1": "annual,annually,yearly,anual,annuel,annuelle",
            "2": "half-yearly,semiannual,semiannually,semestral,semestriel,semestrielle",
            "4": "quarterly,trimestral,trimestriel,trimestrielle",
            "12": "monthly,mensual,mensuel,mensuelle",
        }
    ).items()
}
IN_FORCE = r"(?i)^(en.?vigor|vigor|vigente|in.?force|alta|en.?cours|en.?vigueur)$"
_IN_CLAIM = frozenset(
    {"dependiente", "dependencia", "dependent", "inclaim", "ensiniestro"}
    | {"dependant", "dependante", "dependance", "ensinistre"}
)
_BEFORE_A_GRADE = re.compile(r"^(?:(?:dependiente|dependencia|prevalenc(?:ia|e))grad[oe]|gr)")
_GRADE_AND_ITS_NAME = re.compile(r"(?i)((?:grado|grade)\W*(?:[123]|I{1,3}))\b\W+(.+)")


def sexes_of(codes: Collection[str]) -> dict[str, str] | None:
    """The sex of each code that has one, or None where the codes together leave it open.

    `M` is *mujer* beside `H` or `V`, and *male* beside `F`. `H` beside `V` may be *hembra*.

    >>> sexes_of(["H", "M"])["M"], sexes_of(["M", "F"])["M"], sexes_of(["M"])
    ('female', 'male', None)
    """
    folded = set(map(fold, codes))
    meanings = dict(SEX_WORDS)
    if "m" in folded:
        spanish = bool(folded & {"h", "v", "hombre", "hombres", "varon", "varones"})
        english = bool(folded & {"f", "w", "female", "females", "femenino", "feminin", "mme"})
        if spanish == english:
            return None
        meanings["m"] = "female" if spanish else "male"
    elif {"h", "v"} <= folded:
        return None
    return {code: meanings[fold(code)] for code in codes if fold(code) in meanings}


def name_of(text: str, known: Collection[str]) -> str | None:
    """The known name that `text` spells, if there is just one."""
    if text in known:
        return text
    for plain in (str.casefold, _spaced, fold):
        fitting = [name for name in known if plain(name) == plain(text)]
        if fitting:
            return fitting[0] if len(fitting) == 1 else None
    return None


def state_of(text: str, known: Collection[str] = (), french: bool = False) -> str | None:
    """The state that `text` names: one of those `known`, or with none known, a standard one.

    A table of rates may have French states of its own, so with none known those stay as they are,
    unless `french`.

    >>> state_of("Gran dependencia"), state_of("Dependiente / grade II"), state_of("sick")
    ('grade3', 'grade2', None)
    """
    if named := name_of(text, known):
        return named
    if GRADE_JOIN in text:
        status, _, grade = text.partition(GRADE_JOIN)
        return _state_with_grade(status, grade, known)
    standard = _standard_state(text, french or bool(known))
    if standard is None or not known:
        return standard
    fitting = [name for name in known if _standard_state(name) == standard] or [
        name for name in known if _standard_state(name, french=True) == standard
    ]
    return standard if standard in known else fitting[0] if len(fitting) == 1 else None


def one_spelling(counts: Mapping[str, int]) -> dict[str, str]:
    """For names that nothing can check, one spelling of each: lower case, or the commonest."""
    chosen: dict[str, str] = {}
    for text in sorted(counts, key=lambda text: (text != text.lower(), -counts[text], text)):
        chosen.setdefault(_spaced(text), " ".join(text.split()))
    return {text: chosen[_spaced(text)] for text in counts}


def respell(policies: pl.DataFrame, products: Iterable[str], states: Iterable[str]) -> pl.DataFrame:
    """Policies with their products and states spelt as those given. Others stay as they are."""
    for column, known, match in (("product", products, name_of), ("state", states, state_of)):
        names = list(known)
        spelt = {text: match(text, names) or text for text in policies[column].unique()}
        if names and any(text != name for text, name in spelt.items()):
            policies = policies.with_columns(pl.col(column).replace(spelt))
    return policies


def _spaced(text: str) -> str:
    return " ".join(unicodedata.normalize("NFC", text).casefold().split())


def _standard_state(text: str, french: bool = False) -> str | None:
    if french and fold(text) in _FRENCH_STATES:
        return _FRENCH_STATES[fold(text)]
    if parts := _GRADE_AND_ITS_NAME.fullmatch(text):
        grade, name = (STATE_WORDS.get(fold(part)) for part in parts.groups())
        return grade if grade == name else None
    return STATE_WORDS.get(fold(text)) or STATE_WORDS.get(_BEFORE_A_GRADE.sub("grado", fold(text)))


def _state_with_grade(status: str, grade: str, known: Collection[str]) -> str | None:
    """The state that a status and a grade agree on. The status may be blank."""
    stated = state_of(status, known, french=True) if status else None
    graded = state_of(grade, known, french=True) or state_of(f"grade {grade}", known)
    if graded is None:
        return None
    if not status or re.match(IN_FORCE, status):
        return graded
    if fold(status) in _IN_CLAIM:
        return graded if graded != "active" else None
    return stated if stated == DEAD or graded == stated else None
