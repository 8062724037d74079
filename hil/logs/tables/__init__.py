"""Logs that are tables: delimited text, workbooks and Parquet."""
