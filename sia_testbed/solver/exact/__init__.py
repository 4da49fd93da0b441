"""From what the engines say to a proof.

A problem comes here when all that is left of it is small enough to solve outright. `proof` asks the
engines, and checks their answer. If that fails, or if the numbers are too far apart for floats,
`wide_numbers` asks for a second opinion, or settles a small problem in fractions, by `rational`.
"""
