"""The figures and sentences of result.json. Nothing here decides a verdict."""
