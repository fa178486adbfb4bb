"""The controller's C as an FMU: FMI 2.0, for co-simulation."""

import hashlib
import importlib.util
import io
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import uuid
import zipfile
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from .._display import shown, warn_user
from .c_header import Layout, assumptions
from .c_text import function, in_ascii
from .files import STAMP
from .fmu_source import OTHERS, WRAPPER
from .inputs import OUTPUTS, unique

_PLATFORMS = {"win32": ("win", ".dll"), "darwin": ("darwin", ".dylib")}
_VARIABILITIES = {"input": "continuous", "parameter": "tunable", "output": "discrete"}
_DATE = 1980, 1, 1, 0, 0, 0  # of every entry, so that the same controller makes the same file


class _Variable(NamedTuple):
    name: str
    place: str  # in the wrapper's model
    causality: str
    unit: str
    about: str
    start: float | None = None


def archive(layout: Layout, source: str, header: str, test: str) -> bytes:
    if (spec := importlib.util.find_spec("fmpy")) is None or spec.origin is None:
        raise ImportError(
            "An FMU needs the standard's headers, which come with FMPy. Install ctrlflow's fmu extra, or run "
            "pip install fmpy."
        )
    variables, stem = _variables(layout), layout.stem
    guid = f"{{{uuid.UUID(hashlib.sha256((source + header).encode()).hexdigest()[:32])}}}"
    sources = {f"{stem}.c": source, f"{stem}_fmu.c": _wrapper(layout, variables, guid)}
    texts = sources | {f"{stem}.h": header}
    entries = {"modelDescription.xml": _model_description(layout, variables, guid, list(sources))}
    entries |= {f"sources/{name}": text.encode() for name, text in texts.items()}
    entries[f"documentation/{stem}_test.c"] = test.encode()
    entries |= _binary(layout, texts | {f"{stem}_test.c": test}, Path(spec.origin).with_name("c-code"))
    with zipfile.ZipFile(content := io.BytesIO(), "w") as packed:
        packed.comment = STAMP.encode()
        for name, data in entries.items():
            entry = zipfile.ZipInfo(name, _DATE)
            entry.external_attr = 0o644 << 16
            packed.writestr(entry, data, zipfile.ZIP_DEFLATED)
    return content.getvalue()


def _variables(layout: Layout) -> list[_Variable]:
    """The real ones, in the order of their value references. The inputs start in a uniform flow."""
    found = layout.found
    listed = [
        _Variable(own.name, f"inputs.{layout.inputs[own.name]}", "input", own.unit, own.about, float(start))
        for own, start in zip(found.inputs, found.steady_inputs(found.rests.nominal))
    ]
    for name, own in found.parameters.items():
        for i, value in enumerate(np.ravel(own.value).tolist()):
            index, taken = f"[{i}]" * np.ndim(own.value), [*OUTPUTS, "fault", *(x.name for x in listed)]
            place = f"parameters.{layout.parameters[name]}{index}"
            listed.append(_Variable(unique(name + index, taken), place, "parameter", own.unit, own.about, value))
    abouts = "the command", "the command, within the saturation"
    return listed + [
        _Variable(name, f"outputs.{name}", "output", "m/s²", about) for name, about in zip(OUTPUTS, abouts)
    ]


def _wrapper(layout: Layout, variables: list[_Variable], guid: str) -> str:
    others = (
        function(
            f"fmi2Status fmi2{name}({', '.join(filter(None, ['fmi2Component c', arguments]))})", [f"return {result};"]
        )
        for name, (arguments, result) in OTHERS.items()
    )
    return layout.fill(
        WRAPPER,
        guid=guid,
        seconds=repr(layout.found.period),
        inputs=layout.precision.literal([own.start for own in variables if own.causality == "input"]),
        cases="\n".join(f"    case {i}: return &m->{own.place};" for i, own in enumerate(variables)),
        settable=len(variables) - len(OUTPUTS),
        others="\n\n".join(others),
    )


def _printable(text: str) -> str:
    """XML can't hold control characters, even escaped."""
    return "".join(x if x.isprintable() else " " for x in text)


def _model_description(layout: Layout, variables: list[_Variable], guid: str, sources: list[str]) -> bytes:
    def add(parent: ElementTree.Element, tag: str, **attributes: object) -> ElementTree.Element:
        return ElementTree.SubElement(parent, tag, {k: _printable(str(x)) for k, x in attributes.items() if x != ""})

    def unit_of(variable: _Variable) -> str:
        return in_ascii(variable.unit).replace("^", "")

    timing = "Set the inputs, step, and then read. An importer that reads first adds one step to the delay."
    about = _printable(" ".join(filter(None, [*assumptions(layout.found), timing])))
    names = {"modelName": layout.name, "guid": guid, "description": about, "generationTool": "ctrlflow"}
    root = ElementTree.Element(
        "fmiModelDescription", {"fmiVersion": "2.0", **names, "variableNamingConvention": "flat"}
    )
    able = ("canHandleVariableCommunicationStepSize", "canNotUseMemoryManagementFunctions", "canGetAndSetFMUstate")
    listed = add(add(root, "CoSimulation", modelIdentifier=layout.name, **dict.fromkeys(able, "true")), "SourceFiles")
    for name in sources:
        add(listed, "File", name=name)
    units = add(root, "UnitDefinitions")
    for unit in sorted({*map(unit_of, variables)} - {""}):
        definition = add(units, "Unit", name=unit)
        if match := re.fullmatch(r"(1|m|s|rad|kg)(?:/s(\d?))?", unit):
            powers = {match[1]: 1} | ({} if match[2] is None else {"s": (match[1] == "s") - int(match[2] or 1)})
            add(definition, "BaseUnit", **{base: power for base, power in powers.items() if base != "1"})
    add(root, "DefaultExperiment", startTime=0, stepSize=repr(layout.found.period))
    scalars = add(root, "ModelVariables")
    for i, own in enumerate(variables):
        kind = {"causality": own.causality, "variability": _VARIABILITIES[own.causality]}
        scalar = add(scalars, "ScalarVariable", name=own.name, valueReference=i, description=own.about, **kind)
        add(scalar, "Real", unit=unit_of(own), start="" if own.start is None else repr(own.start).replace("inf", "INF"))
    fault = "0; or 1 if an input was not finite, or 2 if the law had no value, so that the last command stands"
    kind = {"causality": "output", "variability": "discrete"}
    add(add(scalars, "ScalarVariable", name="fault", valueReference=0, description=fault, **kind), "Integer")
    structure = add(root, "ModelStructure")
    # After the start, the outputs change only in a step, so they close no algebraic loop.
    for tag, depends in (("Outputs", {"dependencies": ""}), ("InitialUnknowns", {})):
        part = add(structure, tag)
        for index in range(len(variables) - len(OUTPUTS), len(variables) + 1):
            add(part, "Unknown", index=index + 1).attrib.update(depends)
    ElementTree.indent(root)
    return ElementTree.tostring(root, "UTF-8", xml_declaration=True)  # type: ignore[no-any-return]


def _binary(layout: Layout, texts: dict[str, str], headers: Path) -> dict[str, bytes]:
    """It is packed only if the controller passes its own test, with this compiler."""
    given = shlex.split(os.environ.get("CC", ""), posix=os.name != "nt")
    choices = [given] if given else [["cc"], ["gcc"], ["clang"]]
    if (compiler := next((own for own in choices if shutil.which(own[0])), None)) is None:
        warn_user(
            f"There is no C compiler called {choices[0][0]}, so the FMU has its sources and no binary. Install gcc or "
            "clang, or set CC to one, and export again."
        )
        return {}
    (system, ending), stem = _PLATFORMS.get(sys.platform, ("linux", ".so")), layout.stem
    build = [*compiler, "-std=c99", "-O2", "-ffp-contract=off", f"{stem}.c"]
    shared = ["-shared", "-fPIC", "-fvisibility=hidden", "-DDISABLE_PREFIX", f"-I{headers}"]
    with tempfile.TemporaryDirectory() as folder:
        for name, text in texts.items():
            Path(folder, name).write_text(text, encoding="utf-8")
        for command in (
            [*build, f"{stem}_test.c", "-o", "test.exe", "-lm"],
            [str(Path(folder, "test.exe"))],
            [*build, f"{stem}_fmu.c", *shared, "-o", "fmu.bin", "-lm"],
        ):
            done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
            if done.returncode:
                remedy = "Check the compiler, or set CC to gcc or clang" if command[1:] else "Pass precision='double'"
                doing = shlex.join(command) if command[1:] else "The controller's self-test"
                said = shown(" ".join((done.stderr + done.stdout).split()), 400)
                raise RuntimeError(f"{doing} failed, so no FMU was written: {said} {remedy}.")
        bits = 64 if sys.maxsize > 2**32 else 32
        return {f"binaries/{system}{bits}/{layout.name}{ending}": Path(folder, "fmu.bin").read_bytes()}
