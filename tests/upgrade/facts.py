"""What a version offers, as a set of short statements, and what today's code has lost of a release's."""

import math
import re

REQUIRES = " requires "  # the one kind of statement that breaks a user by being added

_DATA_KEY = re.compile(r"[A-Z]\d{2,3}|.*\.\w+")  # a satellite, a simulated station, or a file's name
_ROUNDING = 1e-14  # the last bits of a mean depend on the order in which PostgreSQL meets the rows
_TYPES = {
    bool: "true or false",
    int: "a number",
    float: "a number",
    str: "text",
    list: "a list",
    dict: "a table",
}


def json_facts(where, value):
    """State each key of a JSON value, and the type of what it holds."""
    facts = {where} if value is None else {where, f"{where} is {_TYPES[type(value)]}"}
    if isinstance(value, dict):
        for key, item in value.items():
            facts |= json_facts(f"{where}.{'*' if _DATA_KEY.fullmatch(key) else key}", item)
    elif isinstance(value, list):
        for item in value:
            facts |= json_facts(f"{where}[]", item)
    return facts


def metric_facts(text):
    """State each series with its labels, and each metric's type."""
    lines = [line for line in text.splitlines() if line and not line.startswith("# HELP")]
    return {f"metric {line if line.startswith('#') else line.rpartition(' ')[0]}" for line in lines}


def broken(released, today):
    """Return what a user of the release would miss. A new command or function may require what it likes."""
    lost = {fact for fact in released - today if REQUIRES not in fact}
    demands = {
        fact for fact in today - released if REQUIRES in fact and fact.partition(REQUIRES)[0] in released
    }
    return [f"lost: {fact}" for fact in sorted(lost)] + [f"new: {fact}" for fact in sorted(demands)]


def changed_values(where, old, new):
    """Yield the places where `new` does not hold what `old` did. It may hold more keys, and more rows."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old:
            if key not in new:
                yield f"lost: {where}.{key}"
            elif key != "total":
                yield from changed_values(f"{where}.{key}", old[key], new[key])
    elif isinstance(old, list) and isinstance(new, list):
        for number, row in enumerate(old):
            if not any(next(changed_values("", row, other), None) is None for other in new):
                yield from changed_values(
                    f"{where}[{number}]", row, new[number] if number < len(new) else None
                )
    elif old != new and not _is_rounding(old, new):
        yield f"changed: {where} was {old!r:.100}, and is {new!r:.100}"


def _is_rounding(old, new):
    return isinstance(old, float) and isinstance(new, float) and math.isclose(old, new, rel_tol=_ROUNDING)
