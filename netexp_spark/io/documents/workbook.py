"""Excel workbooks, through openpyxl: one sheet becomes tab-separated text, row for row."""

import io
import re
import warnings
import zipfile
import zlib
from collections import defaultdict
from typing import Any
from xml.etree.ElementTree import ParseError

import openpyxl
from openpyxl.utils import get_column_letter

from netexp_spark.io import limits
from netexp_spark.io.documents.document import Malformed, too_large_error
from netexp_spark.io.options import ReadOptions
from netexp_spark.runtime.errors import InputError

_EXACT_BELOW = 10**15  # Excel keeps 15 digits
_FORMULA = re.compile(rb"<(\w+:)?f[ />]")
_STALE = re.compile(rb'fullCalcOnLoad="(1|true)"')


def sheet_as_text(
    content: bytes, name: str, options: ReadOptions
) -> tuple[str, bytes, dict[int, str]]:
    """The sheet's title, its text, and a warning for each column with uncalculated formulas."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if not any(member.startswith("xl/") for member in archive.namelist()):
                raise InputError(
                    f"{name} is a zip archive but not an Excel workbook. Unpack it, "
                    "or save it as xlsx or CSV."
                )
            if sum(member.file_size for member in archive.infolist()) > limits.DOCUMENT_BYTES:
                raise too_large_error(name, "xlsx")
            sheets = (member for member in archive.namelist() if "worksheets/" in member)
            has_formulas = any(_FORMULA.search(archive.read(member)) for member in sheets)
            is_stale = has_formulas and bool(_STALE.search(archive.read("xl/workbook.xml")))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles, which are not read
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheet = _choose_sheet(book, name, options)
            lines, size = [], 0
            for row in sheet.iter_rows(values_only=True):
                lines.append(list(map(_cell_text, row)))
                size += len(row) + 1
                if size > limits.DOCUMENT_BYTES:
                    raise too_large_error(name, "xlsx")
            uncalculated = _find_uncalculated(content, sheet, is_stale) if has_formulas else {}
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, ParseError, KeyError, ValueError, OSError) as error:
        raise Malformed(str(error.__cause__ or error).partition("\n")[0]) from None
    width = max(map(len, lines), default=0)
    if width * len(lines) > limits.DOCUMENT_BYTES:
        raise too_large_error(name, "xlsx")
    cautions = {}
    for column, rows in uncalculated.items():
        for row in rows:
            lines[row][column] = ""
        cautions[column] = (
            f"In {name}, {len(rows):,} of the formulas from cell {get_column_letter(column + 1)}"
            f"{rows[0] + 1} down were never calculated, so their values are missing. "
            "Open the workbook in a spreadsheet program, and save it again."
        )
    text = "".join("\t".join(line + [""] * (width - len(line))) + "\n" for line in lines)
    return sheet.title, text.encode(), cautions


def _find_uncalculated(content: bytes, sheet: Any, is_stale: bool) -> dict[int, list[int]]:
    """For each column, find the rows whose formulas were never calculated.

    Libraries that write workbooks cannot calculate. Some store no value. Others store 0 and ask for
    a calculation when the workbook is opened, and `is_stale` says that this one asks for it.
    """
    written = openpyxl.load_workbook(io.BytesIO(content), read_only=True)[sheet.title]
    written.reset_dimensions()
    empty, zeros, calculated = defaultdict(list), defaultdict(list), set()
    for row, cells in enumerate(zip(written.iter_rows(), sheet.iter_rows(), strict=True)):
        for column, (formula, result) in enumerate(zip(*cells, strict=True)):
            if formula.data_type != "f":
                continue
            if result.value is None and result.data_type == "n":  # else its value is empty text
                empty[column].append(row)
            elif result.value == 0:
                zeros[column].append(row)
            else:
                calculated.add(column)
    for column in zeros.keys() - calculated if is_stale else ():
        empty[column] = sorted(empty[column] + zeros[column])
    return dict(empty)


def _choose_sheet(book: Any, name: str, options: ReadOptions) -> Any:
    """The sheet that --sheet names, or else the only one that is not empty."""
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs write wrong ones, and rows would be lost
    if options.sheet is not None:
        found = [s for s in book.worksheets if s.title.casefold() == options.sheet.casefold()]
    else:
        found = [
            s
            for s in book.worksheets
            if any(cell not in (None, "") for row in s.values for cell in row)
        ]
    if len(found) == 1 or (not found and options.sheet is None):
        return (found or book.worksheets)[0]
    titles = ", ".join(repr(sheet.title) for sheet in book.worksheets)
    raise InputError(
        f"{name} has the sheets {titles}. Name one of them with {options.flag('sheet')}."
    )


def _cell_text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        if abs(value) >= _EXACT_BELOW:
            # It may have lost digits, and in this form it is refused as an id.
            return f"{value:.16E}"
        return str(int(value)) if value == int(value) else repr(value)
    text = " ".join(str(value).strip().splitlines())
    return '"' + text.replace('"', '""') + '"' if '"' in text or "\t" in text else text
