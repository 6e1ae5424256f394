"""Keeps programs working that were written against an earlier release.

`renamed.txt` is the one table of old and new names. The product itself uses only the new ones.
"""
