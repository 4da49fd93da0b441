"""The errors that users see, each with its exit code."""

import difflib
import json
import sys
import traceback
from collections.abc import Iterable

NO_IPV6 = "the gateway does not carry IPv6; use the IPv4 address in $SIA_SERVER"

LOG_FOLLOWS = ". Its log:"  # ends the first line of the message about a tool that failed


class SiaError(Exception):
    """Base of every error that sia-testbed raises on purpose."""

    exit_code = 4


class BadInput(SiaError):
    """A file, option or argument is wrong."""

    exit_code = 2


class Infeasible(SiaError):
    """No plan can meet the demand."""

    exit_code = 3


class NoAnswer(SiaError):
    """A tool is missing or died, or the time limit passed with no plan."""

    exit_code = 4


def explained(error: Exception) -> str:
    """The message of an error of ours. Any other is a bug, and is told by its traceback."""
    if isinstance(error, SiaError):
        return str(error)
    return "sia-testbed failed:\n" + "".join(traceback.format_exception(error, limit=-4))


def require_supported_system() -> None:
    """Mininet's own modules do not import on Windows."""
    if sys.platform == "win32":
        raise NoAnswer("sia-testbed does not run on Windows; use the Vagrant VM (docs/install.md)")


def quoted(name: object) -> str:
    """A user's name in quotes, with control characters made harmless."""
    return json.dumps(str(name), ensure_ascii=False)


def suggestion(word: object, known: Iterable[str]) -> str:
    """The remedy for a misspelt name: the nearest known one, or else a list of them."""
    by_folded = {name.casefold(): name for name in known}
    close = difflib.get_close_matches(str(word).casefold(), by_folded, n=1)
    if close:
        return f"did you mean {quoted(by_folded[close[0]])}?"
    if not by_folded:
        return "none is defined; add it first"
    return "choose from " + ", ".join(quoted(name) for name in list(by_folded.values())[:20])


def require_one_of(what: str, value: str, known: tuple[str, ...]) -> None:
    if value not in known:
        raise BadInput(f"unknown {what} {quoted(value)}; {suggestion(value, known)}")
