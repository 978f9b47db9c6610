"""Write the tables of `config.md` from the config's own definitions: `python docs/make_config.py`."""

from pathlib import Path
from typing import get_args

from treebank.base.toml_tables import show
from treebank.config.keys import Config

PAGE = Path(__file__).with_name("config.md")
MARK = "<!-- What follows is written by make_config.py. -->\n"


def page() -> str:
    lines = [PAGE.read_text().partition(MARK)[0] + MARK]
    for name, section in Config.model_fields.items():
        table, heading = (
            (get_args(section.annotation)[0], f"[[{name}]]") if name == "zone" else (section.annotation, f"[{name}]")
        )
        lines += [f"## `{heading}`", "", table.__doc__, "", "| Key | Default | Value |", "|---|---|---|"]
        for key, field in table.model_fields.items():
            default = "required" if field.is_required() else "" if field.default is None else f"`{show(field.default)}`"
            value = field.description.replace(" as [least, most]", "")  # an error needs it; the page says it once
            lines.append(f"| `{key}` | {default} | {value} |")
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    PAGE.write_text(page())
