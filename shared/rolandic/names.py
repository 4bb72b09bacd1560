"""Names that become part of topics, paths and LSL streams."""

import re

from rolandic.errors import SettingError

NAME_PATTERN = r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}"


def require_name(name: str, what: str) -> str:
    if not re.fullmatch(NAME_PATTERN, name):
        raise SettingError(
            f"{name[:80]!r} cannot be the name of a {what}.",
            "Use up to 64 letters (A-Z), digits, '-' and '_', starting with a letter or digit.",
        )
    return name


def name_from(text: str) -> str:
    """A valid name that resembles ``text``."""
    return re.sub(r"[^A-Za-z0-9_]+", "-", text).strip("-_")[:64] or "unnamed"
