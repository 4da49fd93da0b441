"""Which plans were right, and what they allow to enter the links.

`admitted` lets a plan of the gateway's stand where the `referee` finds it right. `entering` turns
the admitted plans into limits for each second, and `careful` has the yardstick for --adapt.
"""
