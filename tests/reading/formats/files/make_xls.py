"""Writes the made-up .xls file in this folder. Needs xlwt."""

import xlwt

ROWS = [
    ["cluster", "treated", "test_positive", "test_negative", "eligible"],
    ["A", 1, 3, 20, "yes"],
    ["B", 1, 5, 30, "yes"],
    ["C", 0, 9, 18, "yes"],
    ["D", 0, 12, 30, "yes"],
]

book = xlwt.Workbook()
for title in ("clean", "error", "formula", "last row"):
    sheet = book.add_sheet(title, cell_overwrite_ok=True)
    for i, row in enumerate(ROWS):
        for j, value in enumerate(row):
            sheet.write(i, j, value)
book.get_sheet("error").row(2).set_cell_error(4, "#REF!")
book.get_sheet("formula").write(2, 4, xlwt.Formula("E2"))
for j in range(5):
    book.get_sheet("last row").row(5).set_cell_error(j, "#REF!")
book.save("errors.xls")
