"""Write the tables of `config.md` from the config's own definitions: `python docs/make_config.py`.

The prose of that page is written by hand. Each section's table stands between `<!-- section -->` and `<!-- end -->`.
"""

from pathlib import Path
from typing import get_args

from pydantic import BaseModel

from treebank.config.keys import Config
from treebank.disk.toml_tables import show

PAGE = Path(__file__).with_name("config.md")
END = "<!-- end -->\n"


def table(section: type[BaseModel]) -> str:
    """Return a row for each key of a section, with its default and its description."""
    lines = ["| Key | Default | Value |", "|---|---|---|"]
    for key, field in section.model_fields.items():
        default = "required" if field.is_required() else "" if field.default is None else f"`{show(field.default)}`"
        value = field.description.replace(" as [least, most]", "")  # an error needs it; the page says it once
        lines.append(f"| `{key}` | {default} | {value} |")
    return "\n".join(lines) + "\n"


def page() -> str:
    """Return the page with every table up to date."""
    text = PAGE.read_text()
    for name, field in Config.model_fields.items():
        before, mark, rest = text.partition(f"<!-- {name} -->\n")
        _, end, after = rest.partition(END)
        if not end:
            raise ValueError(f"{PAGE.name} has no place for [{name}]; add <!-- {name} --> and {END}")
        section = get_args(field.annotation)[0] if name == "zone" else field.annotation
        text = before + mark + table(section) + end + after
    return text


if __name__ == "__main__":
    PAGE.write_text(page())
