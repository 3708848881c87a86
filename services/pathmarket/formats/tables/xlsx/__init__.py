"""The cells of an xlsx workbook, streamed.

Spreadsheet libraries give an error cell or an uncomputed formula as empty, drop the currency or unit that a
number is shown with, or build the whole rectangle up to the farthest cell. Each would misread a price list.
"""
