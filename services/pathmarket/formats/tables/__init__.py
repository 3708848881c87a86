"""Offers from tables as people save them: CSV and TSV, xlsx, JSON and JSON Lines.

1. `readers` has `csv_rows`, `json_rows` or `xlsx` turn the file into a `grid` of text.
2. `header_row` finds the header, and `column_headings` recognises each heading in it.
   `table_kinds` adds the headings of pools and ports, and `port_cells` reads a port's own cells.
3. `row_filter` drops the rows that are not offers, and `cell_parsers` reads the cells of the others.
4. `drafts` builds the offers, and `missing_values` fills in what the table lacks, ids included.
5. If the table is a rate card, `cards` reads its prices and joins the rows of each route.
"""
