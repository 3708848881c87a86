"""Offers from tables as people save them: CSV and TSV, xlsx, JSON and JSON Lines."""
