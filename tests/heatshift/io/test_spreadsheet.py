import io
from datetime import datetime

import openpyxl

from data_files import prices
from support import START_S


def test_a_workbook_reads_like_its_csv_whichever_sheet_has_the_table(saved):
    book, raw = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Notes", "=1+1"])
    sheet = book.create_sheet()
    for row in [["Spot prices"], [], ["Zeit", "Preis (ct/kWh)"]]:
        sheet.append(row)
    for hour, value in enumerate([1.125, 125, 12.125], start=1):
        sheet.append([datetime.fromisoformat(f"2023-01-02T0{hour}:00"), value])
    book.save(raw)
    series = prices(saved(raw.getvalue(), name="p.xlsx"), timezone="Europe/Berlin")
    assert (series.start_s, series.values.tolist()) == (START_S, [0.01125, 1.25, 0.12125])


def test_a_sheet_of_notes_with_a_date_is_passed_over_and_an_error_cell_is_missing(saved):
    book, raw = openpyxl.Workbook(), io.BytesIO()
    for note in ("Exported from the portal", "Exported on 2023-02-09"):
        book.active.append([note])
    sheet = book.create_sheet()
    for row in [["Den", "Hodina", "Cena"], [None, None, "€/MWh"]]:
        sheet.append(row)
    for hour, value in enumerate([50, "#DIV/0!", 70], start=1):
        sheet.append([datetime.fromisoformat("2023-01-02"), hour, value])
    book.save(raw)
    series = prices(saved(raw.getvalue(), name="p.xlsx"), timezone="UTC")
    assert (series.start_s, series.values.round(6).tolist()) == (START_S, [0.05, 0.06, 0.07])
