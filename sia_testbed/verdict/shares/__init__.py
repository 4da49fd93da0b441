"""Each phase's delivered rates beside their prediction: the rows of the result's tables.

`window` chooses when each is read, `phase` reads and predicts them, `comparison` judges them, and
`allowances` sizes what may excuse one.
A miss is no fifth check: its cause says which of the four it fails.
"""
