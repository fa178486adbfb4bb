"""The public names and signatures are a promise. ``public_api.txt`` records them.

A line may be added, or gain an optional argument. To record that, run this file as a script.
"""

import dataclasses
import inspect
from pathlib import Path

import pytest

import ctrlflow as cf
from ctrlflow import cli

SNAPSHOT = Path(__file__).with_name("public_api.txt")


def signature(function):
    found = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in found.parameters.values() if p.name != "self"]
    return str(found.replace(parameters=bare, return_annotation=found.empty))


def members(kind):
    """The public methods and properties that ctrlflow defines, rather than python-control."""
    for name, member in inspect.getmembers_static(kind):
        owner = next(base for base in kind.__mro__ if name in vars(base)) if hasattr(kind, name) else object
        ours = owner.__module__.startswith("ctrlflow") and not name.startswith("_")
        if ours and (inspect.isfunction(member) or isinstance(member, property)):
            yield name, member


def is_made_by_users(kind):
    hidden = any(name.startswith("_") for name in inspect.signature(kind).parameters)
    return not hidden and kind is not cf.Explorer


def surface():
    for name in sorted(cf.__all__):
        item = getattr(cf, name)
        if not inspect.isclass(item):
            yield f"{name}{signature(item)}"
            continue
        yield f"class {name}{signature(item) if is_made_by_users(item) else ''}"
        if dataclasses.is_dataclass(item):
            yield f"{name} fields: {', '.join(f.name for f in dataclasses.fields(item) if f.name[0] != '_')}"
        for attribute, member in members(item):
            yield f"{name}.{attribute}{'' if isinstance(member, property) else signature(member)}"
    commands = next(action for action in cli._parser()._actions if action.choices).choices
    for command, parser in commands.items():
        yield f"ctrlflow {command}: {' '.join('/'.join(a.option_strings) or a.dest for a in parser._actions)}"


def test_the_public_surface_is_the_recorded_one():
    assert list(surface()) == SNAPSHOT.read_text(encoding="utf-8").splitlines()


def test_nothing_else_is_exported():
    exposed = {name for name, value in vars(cf).items() if not name.startswith("_") and not inspect.ismodule(value)}
    assert exposed == set(cf.__all__)


@pytest.mark.parametrize("name", cf.__all__)
def test_docstrings_keep_to_one_standard(name):
    item = getattr(cf, name)
    text = inspect.getdoc(item)
    assert "Examples\n--------\n" in text and ">>>" in text
    if inspect.isclass(item):
        assert [attribute for attribute, _ in members(item) if not inspect.getdoc(getattr(item, attribute))] == []
    named = [f.name for f in dataclasses.fields(item)] if dataclasses.is_dataclass(item) else []
    named += inspect.signature(item).parameters if inspect.isfunction(item) else []
    assert [word for word in named if not word.startswith("_") and word not in text] == []
    assert f":: ctrlflow.{name}\n" in (SNAPSHOT.parents[1] / "docs/api.md").read_text(encoding="utf-8")


if __name__ == "__main__":
    SNAPSHOT.write_text("\n".join(surface()) + "\n", encoding="utf-8")
