"""The tuning values of the tagger, and those that the online stack shares with it.

They have a package of their own because `options` holds them, and the algorithms import `options`.
"""
