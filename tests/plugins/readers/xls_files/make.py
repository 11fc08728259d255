"""Writes study.xls in the working directory. It needs xlwt, which nothing else here does."""

import datetime

import xlwt

book = xlwt.Workbook()
book.add_sheet("cover").write(0, 0, "Read me")
page = book.add_sheet("data")
for column, name in enumerate(["id", "visit"]):
    page.write(0, column, name)
for column, hour in enumerate([8, 9, 10], 2):
    page.write(0, column, datetime.time(hour, 30), xlwt.easyxf(num_format_str="h:mm"))
page.write_merge(1, 2, 0, 0, "Zoë")
page.write(3, 0, "007")
for row in range(3):
    for column, value in enumerate([row % 2 + 1, 1.234 + row, 0, -row]):
        page.write(row + 1, column + 1, value)
book.save("study.xls")
