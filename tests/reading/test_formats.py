"""Each ordinary way of saving a file gives the clean file's trial."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from helpers import AWED, AWED_COVARIATES, codes, numbers, parallel, participants, save, wedge

import crtnd
from crtnd.reading import named_columns

NAMES = {"c1": "Cité Soleil", "c2": "São João", "c3": "01", "c4": "NA", "c5": "1"}
SHAPES = {
    "clusters": parallel(tests=1500).replace({"cluster": NAMES}),
    "wedge": wedge().assign(x1=lambda t: t.index // 5 / 8).replace({"cluster": NAMES}),
    "participants": participants(parallel(tests=12).replace({"cluster": NAMES})),
}
USUAL = {
    "cluster": "Village",
    "treated": " ARM ",
    "test_positive": "Cases",
    "test_negative": "test_neg",
}


def text(change=str, encoding="utf-8", **options):
    def write(table, path):
        path.write_bytes(change(table.to_csv(index=False, **options)).encode(encoding))

    return "csv", write


def labels(treated, control):
    return "csv", lambda t, path: save(
        t.assign(treated=np.where(t["treated"], treated, control)), path
    )


def workbook(table, path):
    with pd.ExcelWriter(path) as book:
        pd.DataFrame().to_excel(book, sheet_name="Empty")
        pd.DataFrame({"About": ["Locked in March"]}).to_excel(book, sheet_name="Notes", index=False)
        table.to_excel(book, sheet_name="Data", index=False, startrow=3, startcol=2)


def labelled(write):
    codes = {"treated": {1: "Intervention", 2: "Control"}}
    return lambda t, path: write(
        t.assign(treated=2 - t["treated"]), str(path), variable_value_labels=codes
    )


def grouped(table, path):
    counts = table.filter(like="test_").map("{:,}".format)
    save(table.assign(**counts), path)


WAYS = {
    "plain": text(),
    "byte-order mark": text(encoding="utf-8-sig", lineterminator="\r\n"),
    "UTF-16": text(encoding="utf-16", sep="\t"),
    "UTF-16, unmarked": text(encoding="utf-16-le"),
    "Windows-1252": text(encoding="cp1252"),
    "decomposed accents": text(lambda s: s.replace("é", "e\u0301")),
    "decimal commas": text(sep=";", decimal=","),
    "title": text(lambda s: f"Trial export, March\n\n{s}"),
    "blank rows": text(lambda s: s.replace("\n", "\n,,\n\n", 3)),
    "footnotes": text(lambda s: f"{s}\n* Provisional\nSource: district clinics, 2024\n"),
    "spaces": text(lambda s: s.replace(",", " , ")),
    "usual names": ("csv", lambda t, path: save(t.rename(columns=USUAL), path)),
    "thousands": ("csv", grouped),
    "words": labels("Intervention", "control"),
    "untreated": labels("TREATED", "Untreated"),
    "yes and no": labels("yes", "No"),
    "booleans": labels("TRUE", "FALSE"),
    "exponents": labels("1E+00", "0.00E+00"),
    "full-width digits": labels("１", "０"),
    "Excel": ("xlsx", workbook),
    "Stata": ("dta", labelled(pyreadstat.write_dta)),
    "SPSS": ("sav", labelled(pyreadstat.write_sav)),
    "SAS": ("xpt", lambda t, path: pyreadstat.write_xport(t, str(path))),
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("shape", SHAPES)
def test_file_reads_as_the_clean_table(shape, way, tmp_path):
    table, (ending, write) = SHAPES[shape], WAYS[way]
    write(table, path := tmp_path / f"trial.{ending}")
    found, expected = (crtnd.read_trial(each) for each in (path, table))
    assert set(NAMES.values()) <= set(found.clusters)
    pd.testing.assert_frame_equal(found.to_frame(), expected.to_frame())
    covariates = (named_columns.covariates(each, ["x1"])[0] for each in (found, expected))
    np.testing.assert_allclose(*(column.values for column in covariates))


def test_awed_as_shuffled_participants_gives_the_cluster_results(tmp_path):
    people = participants(pd.read_csv(AWED))
    assert len(people) == 6306
    methods = "score,score_adjusted,log_contrast,covariate_adjusted,dose_response"
    found, expected = (
        crtnd.analyze(path, covariates=AWED_COVARIATES, dose="wmel_prevalence", methods=methods)
        for path in (save(people, tmp_path / "people.csv"), AWED)
    )
    pd.testing.assert_frame_equal(numbers(found), numbers(expected), rtol=1e-7, atol=0)
    assert "mean over its participants" in " ".join(found.notes)


def test_wedge_as_participants_gives_the_table():
    table = wedge()
    found = crtnd.read_trial(participants(table)).to_frame()
    pd.testing.assert_frame_equal(found, table.astype({"period": str}))


def test_monthly_rows_of_a_parallel_trial_are_summed():
    table = parallel()
    trial = crtnd.read_trial(pd.concat(table.assign(month=name) for name in ("Jan", "Feb", "Mar")))
    assert trial.periods == ()
    assert list(trial.to_frame()["test_positive"]) == list(3 * table["test_positive"])
    assert codes(trial.warnings) == ["summed_periods"]


@pytest.mark.parametrize("label", ["Total", "All clusters", ""])
def test_totals_row_is_set_aside_with_a_note(label, tmp_path):
    table = parallel().iloc[:, :4]
    path = save(table, tmp_path / "trial.csv")
    path.write_text(
        f"{path.read_text(encoding='utf-8')}{label},,{table['test_positive'].sum()},{table['test_negative'].sum()}\n"
    )
    trial = crtnd.read_trial(path)
    pd.testing.assert_frame_equal(trial.to_frame(), table)
    assert any("Row 14" in note and "totals" in note for note in trial.notes)


@pytest.mark.parametrize(
    "names",
    [
        ["Q8", "Q9", "Q10", "Q11", "Q12"],
        ["Jan", "Feb", "Mar", "Apr", "May"],
        ["Nov-19", "Dec-19", "Jan-20", "Feb-20", "Mar-20"],
        ["Q3 2019", "Q4 2019", "Q1 2020", "Q2 2020", "Q3 2020"],
        ["2019-11", "2019-12", "2020-01", "2020-02", "2020-10"],
        ["30/11/2019", "31/12/2019", "31/01/2020", "01/02/2020", "02/03/2020"],
        ["Nov20", "Dec20", "Jan21", "Feb21", "Mar21"],
        ["11/20", "12/20", "1/21", "2/21", "3/21"],
        ["Q3 20", "Q4 20", "Q1 21", "Q2 21", "Q3 21"],
        ["2020m11", "2020m12", "2021m1", "2021m2", "2021m10"],
        ["-1", "0", "1", "2", "10"],
    ],
    ids=lambda names: names[0],
)
def test_periods_are_in_the_order_of_time(names):
    table = wedge().assign(period=names * 8).sample(frac=1, random_state=0)
    assert list(crtnd.read_trial(table).periods) == names


def test_options_settle_what_names_and_labels_do_not():
    table = parallel()
    coded = table.assign(treated=np.where(table["treated"], "B", "A"))
    coded = coded.rename(columns={"cluster": "kelurahan"})
    trial = crtnd.read_trial(coded, columns={"cluster": "kelurahan"}, treated_label="b")
    pd.testing.assert_frame_equal(trial.to_frame(), table.iloc[:, :4])
    assert 'Treated: "B". Control: "A".' in trial.notes
    assert 'cluster = "kelurahan"' in " ".join(trial.notes)


def test_misspelt_cluster_among_participants_is_pointed_out():
    people = participants(parallel())
    assert crtnd.read_trial(people).warnings == ()
    people.loc[6, "cluster"] = "c 1"
    (warning,) = crtnd.read_trial(people).warnings
    assert (warning.code, warning.count('"c 1" (row 7)')) == ("stray_cluster", 1)
