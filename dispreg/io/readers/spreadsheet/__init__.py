"""Rows, numbers and workbooks, as every reader of CSV or Excel takes them."""
