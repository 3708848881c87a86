"""Rate cards in a table: `headings` recognises their columns, `rows` reads a line's prices and terms with
the parsers in `cells`, and `routes` joins the lines of one route into offers.
"""
