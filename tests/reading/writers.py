"""A table saved in each format."""

import zipfile
from xml.sax.saxutils import escape

import pandas as pd
import pyreadstat
import rdata


def ods_row(*cells, attributes=""):
    """A cell that starts with <table is XML already."""

    def xml(cell):
        if pd.isna(cell):
            return "<table:table-cell/>"
        if not isinstance(cell, str):
            return f'<table:table-cell office:value-type="float" office:value="{cell}"/>'
        if cell.startswith("<table"):
            return cell
        return f"<table:table-cell><text:p>{escape(cell)}</text:p></table:table-cell>"

    return f"<table:table-row {attributes}>{''.join(map(xml, cells))}</table:table-row>"


def write_ods(table, path, more_rows="", more_sheets=""):
    spaces = " ".join(
        f'xmlns:{part}="urn:oasis:names:tc:opendocument:xmlns:{part}:1.0"'
        for part in ("office", "table", "text")
    )
    rows = "".join(ods_row(*row) for row in [table.columns, *table.to_numpy(dtype=object)])
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="Data">{rows}{more_rows}</table:table>{more_sheets}'
            "</office:spreadsheet></office:body></office:document-content>",
        )


def for_r(table):
    words = table.select_dtypes(exclude="number").columns
    return table.astype(dict.fromkeys(words, "category")).reset_index(drop=True)


def write_report(table, path):
    """As a spreadsheet saves text in much of Europe, under a title."""
    body = table.rename(columns=str.upper).to_csv(index=False, sep=";", decimal=",")
    path.write_text(f"Données de l'essai\n\n{body}", encoding="cp1252", newline="\r\n")


WRITERS = {
    "csv": lambda table, path: table.to_csv(path, index=False),
    "txt": write_report,
    "tsv": lambda table, path: table.to_csv(path, index=False, sep="\t", encoding="utf-16"),
    "xlsx": lambda table, path: table.to_excel(path, index=False, startrow=1, startcol=1),
    "ods": write_ods,
    "dta": lambda table, path: pyreadstat.write_dta(table, str(path)),
    "sav": lambda table, path: pyreadstat.write_sav(table, str(path)),
    "xpt": lambda table, path: pyreadstat.write_xport(table, str(path)),
    "rds": lambda table, path: rdata.write_rds(path, for_r(table)),
    "RData": lambda table, path: rdata.write_rda(path, {"trial": for_r(table), "seed": 4}),
}


def written(table, folder, ending, name="trial"):
    WRITERS[ending](table, path := folder / f"{name}.{ending}")
    return path
