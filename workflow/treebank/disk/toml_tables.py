"""TOML files checked against pydantic models, with errors that name the key, the value and the fix."""

import difflib
import json
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationError

from ..errors import InputError
from .reading import decode, read_bytes

_MOST_BYTES = 2**20


class Section(BaseModel):
    """A table of settings. A field's description is shown as the fix when its value is refused."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


SectionT = TypeVar("SectionT", bound=Section)


def read_toml(path: Path) -> dict[str, Any]:
    """Read a TOML file in any common encoding, with its keys as typed."""
    text = decode(read_bytes(path, _MOST_BYTES)).replace("\u00a0", " ").replace("\u2212", "-")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} nests brackets too deeply; write plain `key = value` lines") from None
    except ValueError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
        raise InputError(
            f"{path} is not valid TOML: {error}: {line.strip()[:100]!r}; write `key = value` once per key, with "
            'text in straight quotes ("O4"), numbers as 0.97, ranges as [1.0, 3.0], and # before other words'
        ) from None


def parse_override(text: str) -> tuple[str, str, Any]:
    """Split `section.key=value`, or `section.table.name=value`. The value is read as TOML, or else as a string."""
    name, equals, value = (part.strip() for part in text.partition("="))
    section, _, key = name.partition(".")
    key, dot, inner = key.partition(".")
    section, key = section.lower(), key.lower() + dot + inner  # a name in an inner table keeps its letter case
    if not (equals and key):
        raise InputError(f"--set {text!r} is not section.key=value; write it like --set bank.minimal_match=0.95")
    try:
        (parsed,) = tomllib.loads(f"value = {value}").values()
    except (ValueError, RecursionError):
        return section, key, value
    return section, key, parsed


def validate(model: type[SectionT], table: Mapping[str, Any], source: str) -> SectionT:
    """Check a table against a model. Keys, and values that are one of a few words, may be in any letter case."""
    try:
        return model.model_validate(folded := fold_case(model, table, source), context=folded)
    except ValidationError as error:
        # An unknown key goes first: a key that seems to be missing is often that one, misspelt.
        problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        lines = dict.fromkeys(_explain(model, fold_case(model, table, source), problem) for problem in problems)
        raise InputError(f"{source}: " + "\n  ".join(list(lines)[:10])) from None


def nearest(word: str, choices: Iterable[str]) -> str | None:
    """Return the choice most like a word, ignoring case and punctuation, if any is like it."""
    plain = {_plain(choice): choice for choice in choices}
    found = difflib.get_close_matches(_plain(word), plain, n=1, cutoff=0.55)
    return plain[found[0]] if found else None


def show(value: Any) -> str:
    """Write a value as it would stand in a TOML file."""
    text = "not set" if value is None else json.dumps(value, default=str, ensure_ascii=False)
    return text if len(text) <= 100 else text[:100] + "..."


def fold_case(model: type[Section], table: Mapping[str, Any], source: str) -> dict[str, Any]:
    """Lower the case of a model's keys, and of its values that are one of a few words."""
    folded: dict[str, Any] = {}
    for typed, value in table.items():
        key = typed.lower()
        if key in folded:
            raise InputError(f"{source}: {key} is given twice, in different letter case; keep one")
        kind = model.model_fields[key].annotation if key in model.model_fields else None
        if (inner := _subsection(model, key)) and isinstance(value, Mapping):
            value = fold_case(inner, value, source)
        elif inner and isinstance(value, list):
            value = [fold_case(inner, each, source) if isinstance(each, Mapping) else each for each in value]
        elif isinstance(value, str) and Literal in map(get_origin, (kind, *get_args(kind))):
            value = value.strip().lower()
        folded[key] = value
    return folded


def _plain(word: str) -> str:
    return re.sub(r"[^a-z0-9]", "", word.lower())


def _subsection(model: type[Section], key: Any) -> type[Section] | None:
    kind = model.model_fields[key].annotation if key in model.model_fields else None
    kind = get_args(kind)[0] if get_origin(kind) is tuple else kind  # an array of tables
    return kind if isinstance(kind, type) and get_origin(kind) is None and issubclass(kind, Section) else None


def _all_keys(model: type[Section], prefix: str = "") -> list[str]:
    keys = []
    for key in model.model_fields:
        keys.append(prefix + key)
        if inner := _subsection(model, key):
            keys += _all_keys(inner, f"{prefix}{key}.")
    return keys


def _explain(root: type[Section], table: Mapping[str, Any], problem: Mapping[str, Any]) -> str:
    model, prefix, place = root, "", list(problem["loc"])
    while len(place) > 1 and (inner := _subsection(model, place[0])):
        model, prefix, table = inner, f"{prefix}{place[0]}.", table[place[0]]
        place.pop(0)
        if isinstance(place[0], int):
            number = place.pop(0)
            table = table if isinstance(table, Mapping) else table[number]
            if not place:
                return f"{prefix[:-1]} has {show(table)}; write [[{prefix[:-1]}]] with {', '.join(model.model_fields)}"
    if not place or (problem["type"] == "value_error" and _subsection(model, place[0])):
        return str(problem["ctx"]["error"])  # a rule between keys, which names them itself
    key = place[0]
    if problem["type"] == "extra_forbidden":
        elsewhere = {name.rpartition(".")[2]: name for name in reversed(_all_keys(root))}  # the first wins
        guess = nearest(key, elsewhere)
        here = nearest(key, model.model_fields)
        if here and _plain(guess or "") != _plain(key):
            fix = f"did you mean {prefix}{here}?"
        else:
            fix = f"did you mean {elsewhere[guess]}?" if guess else f"the keys are {', '.join(model.model_fields)}"
        return f"unknown key {prefix}{key} = {show(table[key])}; {fix}"
    if (inner := _subsection(model, key)) and not model.model_fields[key].description:
        required = [name for name, field in inner.model_fields.items() if field.is_required()]
        state = f"is {show(table[key])}" if key in table else "is missing"
        return f"{prefix}{key} {state}; write a [{key}] section with {', '.join(required or inner.model_fields)}"
    fix = model.model_fields[key].description or problem["msg"]
    if key not in table:
        return f"{prefix}{key} is missing; give {fix}"
    if problem["type"] == "value_error" and isinstance(problem["input"], str) and "; " in str(problem["ctx"]["error"]):
        return f"{prefix}{key} has {show(problem['input'])}: {problem['ctx']['error']}"  # the fault names its own fix
    reason = f" ({problem['ctx']['error']})" if problem["type"] == "value_error" else ""
    return f"{prefix}{key} is {show(table[key])}{reason}; give {fix}"
