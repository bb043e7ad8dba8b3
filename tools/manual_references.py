"""A MkDocs hook that writes the references of commands and settings from the code.

A setting's meaning is its comment in `config/`. One that has none is a warning, which fails `make docs`.
"""

import json
import logging
import os
import re
from html import escape
from unittest.mock import patch

import typer
from pydantic import BaseModel, TypeAdapter

from polhode.cli.main import build_app
from polhode.configuration.config import load_config
from polhode.configuration.modes import MODES_FILE

SHARED_FLAGS = ("--config", "--set", "--json")  # the page explains these once
LONGEST_DEFAULT = 130  # letters; a longer value would fill the table
BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
KINDS = {"boolean": "switch", "string": "text", "array": "list", "object": "table", "null": "unset"}
log = logging.getLogger("mkdocs.hooks.references")


def on_page_markdown(markdown, **_):
    writers = {"commands": commands, "settings": settings}
    return re.sub(r"<!-- generated: (\w+) -->", lambda match: "\n".join(writers[match[1]]()), markdown)


def prose(text):
    """Return plain text as Markdown for one line or cell. What stands in backticks stays code."""
    parts = " ".join(text.split()).split("`")
    parts[::2] = [re.sub(r"([|*_\[\]])", r"\\\1", escape(part, quote=False)) for part in parts[::2]]
    return "`".join(parts)


def table(heads, rows):
    return ["", *(f"| {' | '.join(row)} |" for row in (heads, ["---"] * len(heads), *rows)), ""]


def commands():
    program = sorted(typer.main.get_command(build_app()).commands.items())
    firsts = (
        (f"[`{name}`](#{name})", prose(re.split(r"(?<=\.)\s", command.help)[0])) for name, command in program
    )
    yield from table(("command", "what it does"), firsts)
    for name, command in program:
        yield f"## {name}\n"
        yield from command_section(name, command)


def command_section(name, command):
    context = command.context_class(command, info_name=name)
    text, *examples = re.split(r"\x08?\s*Examples?:", command.help, maxsplit=1)
    yield "\n\n".join(map(prose, text.replace("\x08", "").split("\n\n")))
    own = [p for p in command.params if p.opts[0] not in SHARED_FLAGS]
    if records := list(filter(None, (p.get_help_record(context) for p in own))):
        yield from table(("argument", "meaning"), ((f"`{flag}`", prose(about)) for flag, about in records))
    if shared := [f"`{p.opts[0]}`" for p in command.params if p not in own]:
        yield f"\nIt also takes {', '.join(shared)}.\n"
    for example in examples:
        yield from ("```sh", *(line.strip() for line in example.strip().splitlines()), "```\n")


def comments():
    """Return the comment of each table and key of the shipped files: the lines above it, and its line's end."""
    found = {}
    for path in sorted(MODES_FILE.parent.glob("*.toml")):
        section, above = [], []
        for line in re.sub(r"\A#.*", "", path.read_text()).splitlines():  # less the file's title
            heading = re.match(r"\[([\w.]+)\]", line)
            key = re.match(r"(?:# )?(\w+) = ", line)
            if heading:
                section = heading[1].split(".")
                if path == MODES_FILE:  # its [rapid.network] is the setting network.rapid
                    section[:2] = section[1::-1]
            if heading or key:
                name = ".".join(section + ([key[1]] if key else []))
                found[name] = [" ".join(above), *re.findall(r"\s# (.*)", line)]
            above = [*above, line[1:].strip()] if line.startswith("#") and not key else []
    return {name: " ".join(sentence(part) for part in parts if part) for name, parts in found.items()}


def sentence(text):
    first = text.split()[0].rstrip(",;:")
    return (text[0].upper() + text[1:] if first.isalpha() else text).rstrip(".") + "."


def settings():
    with patch.dict(os.environ, {k: v for k, v in os.environ.items() if "POLHODE_" not in k}, clear=True):
        config = load_config()
    notes, meanings = comments(), {}
    for name, group in config:
        yield from group_section(name, group, notes, meanings)


def group_section(name, group, notes, meanings):
    """`meanings` holds those seen so far, so that a group of a class that has come before needs no comments."""
    rows, groups, values = [], [], group.model_dump(mode="json")
    for key, value in group:
        full, field = f"{name}.{key}", type(group).model_fields[key]
        if isinstance(value, BaseModel) and name != "network.estimate":  # whose entries are one line each
            groups.append((full, value))
            continue
        owner = next(kind for kind in reversed(type(group).mro()) if key in getattr(kind, "model_fields", ()))
        meaning = notes.get(full) or meanings.get((owner, key), "")
        if not meaning:
            log.warning("the setting %s has no comment in config/", full)
        meanings.setdefault((owner, key), meaning)
        takes = allowed(TypeAdapter(field.rebuild_annotation()).json_schema())
        rows.append((f"`{key}`", default(full, values[key]), takes, prose(meaning)))
    yield f"{'###' if '.' in name else '##'} {name}\n\n{prose(notes.get(name, ''))}"
    yield from table(("setting", "default", "takes", "meaning"), rows)
    for full, value in groups:
        yield from group_section(full, value, notes, meanings)


def default(name, value):
    text = re.sub(r'"(\w+)": ', r"\1 = ", json.dumps(without_unset(value), ensure_ascii=False))
    if len(text) > LONGEST_DEFAULT:
        return f"see `polhode config {name}`"
    return "unset" if value is None else f"`{text}`"


def without_unset(value):
    return {k: v for k, v in value.items() if v is not None} if isinstance(value, dict) else value


def allowed(schema):
    """Say in a few words what a JSON schema allows."""
    if "anyOf" in schema:
        return " or ".join(dict.fromkeys(map(allowed, schema["anyOf"])))
    if "enum" in schema:
        return ", ".join(f"`{choice}`" for choice in schema["enum"])
    if "enum" in schema.get("items", {}):
        return f"list of {allowed(schema['items'])}"
    kind = schema.get("type", "object")
    kind = "date" if schema.get("format") == "date" else KINDS.get(kind, kind)
    bounds = ", ".join(f"{sign}&nbsp;{schema[key]:g}" for key, sign in BOUNDS.items() if key in schema)
    return f"{kind} {bounds}".strip()
