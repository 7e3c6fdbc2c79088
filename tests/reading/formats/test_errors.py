"""A workbook's errors and uncomputed formulas never reach the reader as blanks or zeros."""

import re
import zipfile
from pathlib import Path

import pandas as pd
import pytest
from helpers import parallel, refuses
from reading.writers import ods_row, write_ods

import crtnd
from crtnd.reading.formats.cells import UNCOMPUTED
from crtnd.reading.formats.opening import open_grids

TABLE = parallel().iloc[:, :4]
XLS = Path(__file__).parent / "files" / "errors.xls"


def workbook(folder, cells, recalculate=False, change=str):
    """The table, with this XML after the address of some cells."""
    TABLE.to_excel(plain := folder / "plain.xlsx", index=False)
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(folder / "t.xlsx", "w") as target:
        for part in source.namelist():
            xml = source.read(part).decode()
            if not recalculate:
                xml = xml.replace('fullCalcOnLoad="1"', "")
            if "worksheets/" in part:
                for address, rest in cells.items():
                    xml = re.sub(f'(?<=<c r="{address}").*?(?=</c>)', rest, xml)
                xml = change(xml)
            target.writestr(part, xml)
    return folder / "t.xlsx"


def rows_of(path):
    return [list(row) for row in open_grids(path)[0].rows()]


SPELLINGS = {
    "plain": str,
    "no addresses": lambda xml: re.sub(r' r="\w+"', "", xml),
    "prefixed": lambda xml: re.sub(r"<(/?)(?=\w)", r"<\1x:", xml).replace("xmlns=", "xmlns:x="),
    "indented": lambda xml: re.sub(r"(<[cf][ >]|</c>)", r"\n  \1", xml).replace('"', "'"),
}
CELLS = [
    (' t="e"><v>#N/A</v>', "#N/A"),
    (' t="e"><f>IF(A1="#",1/0)</f><v>#DIV/0!</v>', "#DIV/0!"),
    (' t="e" vm="1"><f t="shared" si="0"/><v>#SPILL!</v>', "#SPILL!"),
    (' t="e"><v>#GETTING_DATA</v>', "#ERROR!"),
    (' t="e"><f>A1</f>', "#ERROR!"),
    ("><f>A1</f>", UNCOMPUTED),
    ("><f>A1</f><v/>", UNCOMPUTED),
    ('><f t="shared" si="0"/><v></v>', UNCOMPUTED),
    (' t="str"><f>A1</f>', UNCOMPUTED),
    (' t="str"><f>""</f><v></v>', ""),
    ("><f>1-1</f><v>0</v>", 0),
    ("><f>1+1</f><v>2</v>", 2),
]


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("column", "AD")
def test_cells_of_an_excel_workbook(spelling, column, tmp_path):
    cells = {f"{column}{row}": xml for row, (xml, _) in enumerate(CELLS, 2)}
    expected = TABLE.astype(object)
    expected.iloc[:, "ABCD".index(column)] = [value for _, value in CELLS]
    path = workbook(tmp_path, cells, change=SPELLINGS[spelling])
    assert rows_of(path)[1:] == expected.to_numpy().tolist()


def test_zero_that_stands_in_for_a_result_is_refused_until_it_is_computed(tmp_path):
    count = TABLE["test_positive"][3]
    with pytest.raises(crtnd.InputError, match=r"row 5, .*formula"):
        crtnd.read_trial(workbook(tmp_path, {"C5": f"><f>{count}</f><v>0</v>"}, recalculate=True))
    for recalculate in (False, True):
        path = workbook(tmp_path, {"C5": f"><f>{count}</f><v>{count}</v>"}, recalculate)
        pd.testing.assert_frame_equal(crtnd.read_trial(path).to_frame(), TABLE)


@pytest.mark.parametrize("formula", ["0", "3-3", "D5-$D$5", "SUM(0,D5-D5)"])
def test_stored_zero_stands_if_its_formula_comes_to_zero(formula, tmp_path):
    path = workbook(tmp_path, {"C5": f"><f>{formula}</f><v>0</v>"}, recalculate=True)
    assert crtnd.read_trial(path).to_frame()["test_positive"][3] == 0
    with refuses("uncomputed_formula"):
        crtnd.read_trial(workbook(tmp_path, {"C5": f"><f>{formula}+D6</f><v>0</v>"}, True))


def test_zero_among_computed_formulas_is_in_doubt_until_recalculated(tmp_path):
    cells = {"C5": "><f>1-1</f><v>0</v>", "C6": "><f>1+1</f><v>2</v>"}
    before = crtnd.read_trial(workbook(tmp_path, cells, recalculate=True))
    assert before.warnings[0].code == "formulas_read_as_zero"
    assert " C5 " in before.warnings[0]
    after = crtnd.read_trial(workbook(tmp_path, cells))
    assert after.warnings == before.warnings[1:]
    assert list(after.to_frame()["test_positive"][3:5]) == [0, 2]


LIBREOFFICE = (
    'xmlns:x="urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0" '
    'x:value-type="error" office:value-type="string" office:string-value=""'
)
ZERO = 'office:value-type="float" office:value="0"'


@pytest.mark.parametrize(
    ("attributes", "text", "expected"),
    [
        (LIBREOFFICE, "#REF!", "#REF!"),
        (LIBREOFFICE, "#NV", "#ERROR!"),
        (ZERO, "#DIV/0!", "#DIV/0!"),
        (ZERO, "0", 0),
        (ZERO, None, UNCOMPUTED),
        ('office:value-type="float"', None, UNCOMPUTED),
        ('office:value-type="string"', None, UNCOMPUTED),
        ("", None, UNCOMPUTED),
        ("", "", ""),
        ('office:value-type="float" office:value="2"', None, 2),
    ],
)
def test_formula_of_an_opendocument_sheet(attributes, text, expected, tmp_path):
    inner = "" if text is None else f"<text:p>{text}</text:p>"
    cell = f'<table:table-cell table:formula="of:=A1" {attributes}>{inner}</table:table-cell>'
    write_ods(TABLE, path := tmp_path / "t.ods", ods_row("last", cell))
    assert rows_of(path)[-1][1] == expected


@pytest.mark.parametrize(
    ("sheet", "place"),
    [("error", 'row 3 ("eligible")'), ("formula", 'row 3 ("eligible")'), ("last row", "row 6 (")],
)
def test_older_excel_warns_of_each_empty_cell(sheet, place):
    clean = crtnd.read_trial(XLS, sheet="clean")
    warning, *others = crtnd.read_trial(XLS, sheet=sheet).warnings
    assert (warning.code, place in warning) == ("possible_errors", True)
    assert others == list(clean.warnings)
