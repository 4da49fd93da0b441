"""Prediction beside measurement. Nothing here touches a network."""
