"""Works out a workbook's formulas, without the values that were saved with them."""

import math
import re
from functools import cache

FUNCTIONS = {"__builtins__": {}, "SUM": sum, "ABS": abs, "LN": math.log, "MAX": max}
REFERENCE = re.compile(r"(?:('[^']+'|\w+)!)?(?<![\d.])(\$?[A-Z]{1,2}\$?\d+(?::[A-Z]{1,2}\d+)?)")


def evaluator(book):
    """A function from a sheet's name and an address to the cell's value."""

    @cache
    def evaluated(sheet, address):
        cell = book[sheet][address]
        if cell.data_type != "f":
            return cell.value or 0

        def value_of(reference):
            name, cells = (reference[1] or sheet).strip("'"), reference[2].replace("$", "")
            if ":" not in cells:
                return f"({evaluated(name, cells)!r})"
            return repr([evaluated(name, c.coordinate) for row in book[name][cells] for c in row])

        return eval(REFERENCE.sub(value_of, cell.value[1:]).replace("^", "**"), FUNCTIONS)

    return evaluated
