"""Descriptions of the file formats that the reader recognises.

A format is a function of a `Table` and `ReadOptions`. It returns the table's `Layout`, or None if
the table is of another format.
"""
