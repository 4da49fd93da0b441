"""Why something missed. A cause is named only where something that was counted shows it."""
