"""Readers of text tables, workbooks and data frames."""
