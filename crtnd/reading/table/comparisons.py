"""Compare a column of numbers or dates with a bound, as in age>=15 or enrolled<=2024-06-30."""

import operator
import re

import numpy as np

from crtnd.core.linalg import Mask
from crtnd.errors import refusal
from crtnd.findings import OptionName
from crtnd.reading.formats.cells import Column
from crtnd.reading.table.data_rows import Table
from crtnd.reading.table.missing_codes import number_doubts
from crtnd.reading.table.numbers import holds_numbers, lacks_number, parse, readings
from crtnd.reading.time.date_grouping import date_of, read_dates
from crtnd.support.text import quoted

SIGNS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def compare(table: Table, column: Column, sign: str, bound: object, among: Mask) -> Mask:
    """Flag the rows, `among` these, whose value meets the comparison. A missing one does not."""
    bound = str(bound)
    is_date = bool(re.fullmatch(r"\d{4}-\d\d(-\d\d)?", bound) and date_of(bound))
    if not is_date and ("," in bound or np.isnan(readings(bound)[0])):
        problem = " compares with a number such as 1.5, or a date such as 2024-06-30; got "
        raise refusal("bad_bound", OptionName("where"), problem, f"{quoted(bound)}.")
    stated = among & ~column.rows_with(lacks_number)
    part, meets = column.select(stated), np.zeros(len(stated), dtype=bool)
    if not stated.any():
        return meets
    days = read_dates(part) if is_date else []
    if not (any(days) if is_date else holds_numbers(part)):
        raise refusal(
            "comparison_of_words",
            f"{column.place} holds no {'dates' if is_date else 'numbers'}, so it cannot be "
            f"compared with {bound}.",
            advice=f"Write a date like 2024-06-30. For words, list them, as in {column.name}=A,B.",
        )
    if is_date:
        problem = "is no date. Write dates like 2024-01-31."
        part.refuse_value(np.array([day is None for day in days]), "not_a_date", problem)
        # A bound such as 2024-06 stands for its whole month.
        flags = np.array([SIGNS[sign](str(day)[: len(bound)], bound) for day in days])
    else:
        values, findings = parse(part, table.notation, "value")
        is_above_one = not bound.endswith("%") and abs(readings(bound)[0]) > 1
        if is_above_one and any(each.code == "percentages" for each in findings):
            problem = f"{column.place} holds percentages. Write the bound as {bound}%."
            raise refusal("bad_bound", problem)
        clusters = table["cluster"].codes[stated] if "cluster" in table else part.rows
        table.record(*findings, *number_doubts(part, values, clusters))
        flags = SIGNS[sign](values, readings(bound)[0])
    meets[stated] = flags[part.codes]
    return meets
