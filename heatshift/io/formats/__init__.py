"""Descriptions of the file formats that the reader recognises."""
