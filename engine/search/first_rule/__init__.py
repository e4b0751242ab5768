"""The search rule of 0.2.0, kept only to open that release's files of rounds.

They hold values by index and no designs, so the designs can be found only by proposing them again, bit for bit. Nothing
here may change its arithmetic, and nothing but `recovery` may be used from outside. What today's rule still does in the
same way is imported from it: if that changes, move the old form here. `tests/released/` fails otherwise.
"""
