"""Write docs/parameters.md from the methods' own declarations."""

from pathlib import Path

from jointprior import METHODS

PAGE = Path(__file__).resolve().parents[2] / "docs" / "parameters.md"

INTRODUCTION = """\
# Parameters

<!-- Written by `make generated` from the declarations in the source. Edit those. -->

The panels' sliders, `--set NAME=VALUE`, presets and `settings=` in Python all use these names.
A prior can carry its own defaults, which `jointprior inspect` shows. Your values replace them.

| Key | Applies to | Allowed for scope |
|---|---|---|
| `NAME` | everything | run, structure, pair |
| `NAME.2` | the structure with label 2 | structure, pair |
| `NAME.1.2` | the pair of labels 1 and 2 | pair, ordered pair (where `2.1` is another key) |

The most specific key wins. A change acts on a running evolution, except for the parameters marked
†, which need a new run. Those in bold are in the panels' first view.
"""


def page():
    lines = [INTRODUCTION]
    for method in METHODS.values():
        need = "Needs a prior." if method.needs_prior else "Needs no prior."
        lines += [f"## `{method.name}`\n", f"{method.summary} {need}\n"]
        lines += ["| Name | Slider | Default | Range | Scope | Effect |", "|---" * 6 + "|"]
        lines += [*map(_row, method.parameters), ""]
    return "\n".join(lines)


def _row(parameter):
    whole = ", whole" if parameter.integer else ""
    cells = (
        f"`{parameter.name}`" + ("" if parameter.live else " †"),
        f"**{parameter.title}**" if parameter.basic else parameter.title,
        f"{parameter.default:g}",
        f"{parameter.minimum:g} to {parameter.maximum:g} {parameter.unit}".rstrip() + whole,
        "ordered pair" if parameter.ordered else parameter.scope,
        parameter.help.replace("|", r"\|"),
    )
    return f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
