"""Where Windows differs: names that no file may have, files in use, and quoting on a command line."""

import re
import shlex
import sys

# Read it as `windows.IS_HERE`, so that a test can impose Windows's rules on another system.
IS_HERE = sys.platform == "win32"

_ACCESS_DENIED, _SHARING_VIOLATION = 5, 32  # replacing an open file gives the first, and moving it the second
_RESERVED_CHARACTER = re.compile(r'[<>:"|?*\x00-\x1f]')
_DEVICE = re.compile(r"con|prn|aux|nul|conin\$|conout\$|(com|lpt)[1-9¹²³]", re.IGNORECASE)
_NEEDS_NO_QUOTES = re.compile(r"[\w./\\:-]+")
_EXPANDED_BY_POWERSHELL = re.compile("[$`“”„]")  # even within double quotes


def may_be_in_use(error: BaseException) -> bool:
    """Whether this is how Windows refuses to replace, move or delete a file that is open or mapped."""
    return getattr(error, "winerror", None) in (_ACCESS_DENIED, _SHARING_VIOLATION)


def fault_in_name(name: str) -> str | None:
    """Why a new file cannot have this name on this system, as a clause; None if it can.

    Windows does not refuse all of them: a:b.csv is a hidden stream of the file a, and nul.csv keeps nothing.
    """
    if IS_HERE and (found := _RESERVED_CHARACTER.search(name)):
        return f"Windows allows no {found[0]!r} in a file's name"
    if IS_HERE and _DEVICE.fullmatch(stem := name.partition(".")[0].rstrip()):
        return f"Windows keeps the name {stem} for a device"
    return None


def suggested(*words: str, mark: str = "`") -> str:
    """A command for a message, between `mark`s, and quoted so that it can be pasted into this system's shell.

    On Windows one spelling nearly always serves both cmd and PowerShell. Where none does, both are given.
    """
    if not IS_HERE:
        return mark + shlex.join(words) + mark
    in_cmd, in_powershell = (
        mark + " ".join(map(quote, words)) + mark for quote in (_for_cmd, _for_powershell)
    )
    return in_cmd + f" (in PowerShell, {in_powershell})" * (in_powershell != in_cmd)


def _for_cmd(word: str) -> str:
    if word.count("%") < 2:
        return _double_quoted(word)
    # %NAME% is expanded even within quotes, and a caret escapes only outside them.
    return "^%".join(part and _double_quoted(part) for part in word.split("%"))


def _for_powershell(word: str) -> str:
    if _EXPANDED_BY_POWERSHELL.search(word):
        return "'" + re.sub("['‘’‚‛]", r"\g<0>\g<0>", word) + "'"
    return _double_quoted(word)


def _double_quoted(word: str) -> str:
    """A backslash before the closing quote would escape it, so it is doubled."""
    return word if _NEEDS_NO_QUOTES.fullmatch(word) else '"' + re.sub(r"\\+$", r"\g<0>\g<0>", word) + '"'
