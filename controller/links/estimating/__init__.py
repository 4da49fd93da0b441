"""`--adapt`: what a link can carry. `capacity` reads each report, with the help of `lateness`.

`surges` and `trains` try a link for more, and `estimates` tells the planner.
"""
