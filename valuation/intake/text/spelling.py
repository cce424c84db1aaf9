"""Compares names as people write them: in any case, with or without accents and spaces."""

import re
import unicodedata

_LINK_WORDS = frozenset({"de", "del", "la", "el", "of", "the"})


def plain(text: str) -> str:
    """Text in lower case and without accents."""
    letters = unicodedata.normalize("NFKD", text).casefold()
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def words(text: str) -> list[str]:
    """The words of a name, in lower case and without accents.

    >>> words("Nº Póliza")
    ['no', 'poliza']
    """
    return re.findall(r"[^\W_]+", plain(text).replace("λ", " lambda "))


def fold(text: str) -> str:
    """What is left of a name without its spelling.

    >>> fold("Fecha de nacimiento") == fold("FECHA_NACIMIENTO")
    True
    """
    found = words(text)
    return "".join([word for word in found if word not in _LINK_WORDS] or found) or text.strip()


def listed(names: list[str], most: int = 12) -> str:
    """The first few of some names, for a message."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
