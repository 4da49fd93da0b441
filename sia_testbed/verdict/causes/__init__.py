"""Why a share missed its prediction, and so which check it fails. Start at `explain.explain`.

A cause is named only where something that was counted shows it.
"""
