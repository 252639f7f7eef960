"""A table, saved in the ways that people and programs save one."""

import csv
import io

import openpyxl


def text(rows, delimiter=",", decimal=".", newline="\n", **options):
    buffer = io.StringIO()
    writer = csv.writer(buffer, delimiter=delimiter, lineterminator=newline, **options)
    writer.writerows(
        [repr(c).replace(".", decimal) if isinstance(c, float) else c for c in row] for row in rows
    )
    return buffer.getvalue()


def workbook(rows, **other_sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, content in (other_sheets | {"Data": rows}).items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title == "hidden" else "visible"
        for row in content:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def with_row_names(rows, heading):
    return [[*heading, *rows[0]], *([str(number), *row] for number, row in enumerate(rows[1:], 1))]


def as_r_writes(rows, delimiter=","):
    return text(
        [[repr(c) if isinstance(c, float) else f'"{c}"' for c in row] for row in rows],
        delimiter,
        quotechar=None,
    )


TITLE = [["Trial 7, spring"], ["Exported", "by the lab"], []]

FORMS = {
    "plain": text,
    "byte-order mark": lambda rows: text(rows).encode("utf-8-sig"),
    "Excel's Unicode text": lambda rows: text(rows, "\t", newline="\r\n").encode("utf-16"),
    "UTF-16 with no mark": lambda rows: text(rows).encode("utf-16-be"),
    "UTF-32": lambda rows: text(rows).encode("utf-32"),
    "European Excel": lambda rows: text(rows, ";", ",", "\r\n").encode("cp1252"),
    "semicolons and points": lambda rows: text(rows, ";"),
    "tabs and decimal commas": lambda rows: text(rows, "\t", ","),
    "quoted decimal commas": lambda rows: text(rows, ",", ","),
    "declared separator": lambda rows: "sep=|\n" + text(rows, "|"),
    "old Mac": lambda rows: text(rows, newline="\r"),
    "no last line end": lambda rows: text(rows).rstrip("\n"),
    "all quoted": lambda rows: text(rows, quoting=csv.QUOTE_ALL),
    "spaces round cells": lambda rows: text(rows).replace(",", "\xa0 , "),
    "typographic minus": lambda rows: text(rows).replace("-", "−"),
    "title": lambda rows: text(TITLE + rows),
    "empty rows": lambda rows: text([[], *rows[:2], ["", " ", ""], ["# a remark"], *rows[2:], [], [""] * 9]),
    "header in capitals": lambda rows: text([[f" {name.upper()} " for name in rows[0]], *rows[1:]]),
    "trailing separators": lambda rows: text([[*row, ""] for row in rows]),
    "notes": lambda rows: text(
        [[*rows[0], "note"], *([*row, 'says "so"\non two lines'] for row in rows[1:])]
    ),
    "write.csv": lambda rows: as_r_writes(with_row_names(rows, [""])),
    "write.csv, twice": lambda rows: as_r_writes(with_row_names(rows, ["X"])),
    "write.table": lambda rows: as_r_writes(with_row_names(rows, []), "\t").replace("\t", " "),
    "write.table with commas": lambda rows: as_r_writes(with_row_names(rows, [])),
    "write.table unquoted": lambda rows: text(with_row_names(rows, []), "\t"),
    "xlsx": workbook,
    "xlsx with a title and a margin": lambda rows: workbook(TITLE + [[None, *row] for row in rows]),
    "xlsx with other sheets": lambda rows: workbook(rows, About=[["See the next sheet"]], hidden=rows),
    "xlsx with numbers as text": lambda rows: workbook([list(map(str, row)) for row in rows]),
}


def saved(folder, content, name="table.csv"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / name
