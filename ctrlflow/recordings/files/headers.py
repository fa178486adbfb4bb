"""What a column's name says: which quantity, of which vehicle, in which unit."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ... import _checks
from ...simulation.trajectories import shown

LEADER, FOLLOWER = "leader", "follower"
Key = tuple[str, int | str | None]  # a quantity, and whose it is


def _spellings(*groups: tuple[Any, str]) -> dict[str, Any]:
    return {word: meaning for meaning, words in groups for word in words.split()}


_LENGTHS = _spellings(
    (1.0, "m meter meters metre metres"),
    (0.3048, "ft foot feet"),
    (1e3, "km"),
    (1e-2, "cm"),
    (1e-3, "mm"),
    (0.9144, "yd"),
    (1609.344, "mi mile miles"),
)
UNITS = {
    "time": _spellings(
        (1.0, "s sec secs second seconds mm:ss hh:mm:ss hh:mm:ssfff utc"),
        (1e-3, "ms msec millis milliseconds"),
        (1e-6, "us μs microseconds"),
        (1e-9, "ns nanoseconds"),
        (60.0, "min minutes"),
        (3600.0, "h hours"),
    ),
    "speed": _spellings(
        (1.0, "m/s mps ms ms-1 m/sec meterspersecond metrespersecond"),
        (1 / 3.6, "km/h kmh kph kmph km/hr kmh-1"),
        (0.44704, "mph mi/h mi/hr milesperhour"),
        (0.3048, "ft/s fps fts ft/sec"),
        (1852 / 3600, "kn kt knots"),
        (1e-2, "cm/s"),
    ),
    "gap": _LENGTHS,
    "position": _LENGTHS,
    "length": _LENGTHS,
}
# A name is known only if all of it is: "speed limit" and "time gap" are neither speeds nor gaps.
# Of two columns for one quantity, the lower rank wins.
_NAMES = _spellings(
    (("time", 0), "time t secs sec seconds elapsed elapsedtime timeelapsed timesteptime simtime testtime zeit"),
    (("time", 1), "timestamp datetime clock clocktime timeofday gpstime utc utctime globaltime"),
    (("speed", 0), "speed v vel velocity spd geschwindigkeit"),
    (("speed", 1), "mps mph kmh kph"),
    (("gap", 0), "gap ivs clearance spacegap distancegap gapdistance bumpergap abstand"),
    (("gap", 1), "spacing spaceheadway distanceheadway dhw range dx"),
    (("position", 0), "position pos"),
    (("position", 1), "x xpos posx xposition positionx"),
    (("distance", 2), "distance dist"),
    (("headway", 2), "headway"),
    (("length", 0), "length"),
    (("vehicle", 0), "id"),
    (("vehicle", 2), "name"),
    (("driver", 0), "driver drivingmode drivemode controlmode"),
    (("driver", 1), "mode accactive accon accengaged accenabled accstatus"),
    (("lane", 0), "lane laneid"),
)
_WHO = _spellings(
    (LEADER, "leader lead leading front preceding predecessor ahead lv l"),
    (FOLLOWER, "follower follow following foll ego host rear subject fv f"),
)
_VEHICLE = {"vehicle", "veh", "car"}
_FILLER = _VEHICLE | {"cyc", "cycle", "of", "to", "the", "in"}
_BRACKETS = re.compile(r"[(\[{]([^)\]}]*)[)\]}]")
_WORDS = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|[^\W\d_]+")
_VOCABULARY = {*_NAMES, *_WHO, *_FILLER, "kmh", "kph", "mph", "mps", "fps", "ms", "ft", "m", "s"}
_KNOWN_WORDS = re.compile("|".join([*sorted(_VOCABULARY, key=lambda word: (-len(word), word)), r"\d+"]))
ROLES = ("time", "vehicle", "speed", "gap", "position", "driver")


@dataclass(frozen=True)
class Column:
    index: int
    name: str
    unit: str = ""  # as the file or the user wrote it
    rank: int = 0  # below 0 where the user chose it

    def __str__(self) -> str:
        return f"column {self.name!r:.50}"


def tidy(text: str) -> str:
    return text.strip() if text.isascii() else unicodedata.normalize("NFKC", text).replace("\ufeff", "").strip()


def unit_factor(quantity: str, unit: str) -> float | None:
    """What turns a value in this unit into SI."""
    return UNITS[quantity].get(re.sub(r"^in |[\s^*·.()\[\]]", "", tidy(unit).lower().replace("−", "-")))


def _split(name: str) -> tuple[list[str], str]:
    """A name's words, and what it has in brackets unless that names a vehicle."""
    unit = ""
    for note in _BRACKETS.finditer(name):
        if not all(w in _WHO or w in _VEHICLE or w.isdigit() for w in _WORDS.findall(note[1].lower())):
            name, unit = name.replace(note[0], " "), note[1]
    return [word.lower() for word in _WORDS.findall(name)], unit


def _meaning(words: list[str]) -> tuple[Key, int] | None:
    whose = [int(w) if w.isdecimal() else _WHO[w] for w in words if w.isdecimal() or w in _WHO]
    rest = "".join(w for w in words if not (w.isdecimal() or w in _WHO or w in _FILLER))
    if not rest and not whose and _VEHICLE.intersection(words):
        return ("vehicle", None), 1
    if rest not in _NAMES or len(whose) > 1:
        return None
    quantity, rank = _NAMES[rest]
    who = whose[0] if whose else None
    return (quantity, who + 1 if rest == "ivs" and isinstance(who, int) else who), rank


def _classify(index: int, name: str) -> tuple[Key, Column] | None:
    bare, unit = _split(name)
    # Capitals may not mark the words, as in "LEADSPEED". Then the known words must make up all of the name.
    glued = "".join(bare)
    known = _KNOWN_WORDS.findall(glued)
    for words in (bare, known) if known != bare and "".join(known) == glued else (bare,):
        for cut in range(min(4, len(words))):
            if not (found := _meaning(words[: len(words) - cut])):
                continue
            (quantity, who), rank = found
            tail = "".join(words[len(words) - cut :]).replace("per", "/") if cut else ""
            kind = "gap" if quantity in ("distance", "headway") else quantity
            if tail and (kind not in UNITS or unit_factor(kind, tail) is None):
                continue
            unit = unit or tail or next((w for w in words if (quantity, rank) == ("speed", 1) and w in _NAMES), "")
            if quantity == "headway" and unit_factor("gap", unit) is None:
                return None  # it may be a time
            return ("gap" if quantity == "headway" else quantity, who), Column(index, name, unit, rank)
    return None


def recognise(header: Sequence[str], named: Mapping[str, Any]) -> dict[Key, list[Column]]:
    """The columns that could hold each quantity. The user's own choices replace those of their kind."""
    found: dict[Key, list[Column]] = {}
    chosen = {}
    folded = [name.casefold() for name in header]
    for role, names in named.items():
        listed = [names] if isinstance(names, str) else list(names or ())
        first = 2 if role == "gap" and len(listed) != len(named.get("speed") or ()) else 1
        for number, name in enumerate(listed, first):
            if name is not None and tidy(name).casefold() in folded:
                key = role, None if isinstance(names, str) else number
                places = [i for i, other in enumerate(folded) if other == tidy(name).casefold()]
                found[key] = [Column(i, header[i], _stated_unit(role, header[i]), -1) for i in places]
                chosen.update(dict.fromkeys(places))
    for index, name in enumerate(header):
        known = _classify(index, name) if name and index not in chosen else None
        if known and known[0][0] not in named:
            found.setdefault(known[0], []).append(known[1])
    return found


def _stated_unit(role: str, name: str) -> str:
    words, unit = _split(name)
    tails = ("".join(words[-cut:]).replace("per", "/") for cut in (3, 2, 1) if cut < len(words))
    return unit or next((tail for tail in tails if role in UNITS and unit_factor(role, tail)), "")


def choose(header: Sequence[str], named: Mapping[str, Any]) -> dict[Key, Column]:
    """One column for each quantity of each vehicle."""
    for names in named.values():
        for name in [names] if isinstance(names, str) else names or ():
            if name is not None and tidy(name).casefold() not in map(str.casefold, header):
                raise ValueError(_checks.unknown_name("The header", name, map(shown, filter(None, header))))
    found = recognise(header, named)
    for (quantity, who), columns in list(found.items()):
        if quantity == "distance":  # between a pair, or along the road
            del found[quantity, who]
            between = who == LEADER and ("distance", FOLLOWER) not in found and ("position", FOLLOWER) not in found
            between |= who is None and ("speed", LEADER) in found
            if (role := "gap" if between else "position") not in named:
                found.setdefault((role, who), []).extend(columns)
    chosen = {}
    for key, columns in found.items():
        best, *others = sorted(columns, key=lambda column: column.rank)
        if others and others[0].rank == best.rank:
            raise ValueError(
                f"Both {best} and {others[0]} (numbers {best.index + 1} and {others[0].index + 1}) could be the "
                f"{key[0]}. Pick one with columns={{{key[0]!r}: ...}}, or rename the other."
            )
        chosen[key] = best
    return chosen


def with_units(columns: dict[Key, Column], stated: Mapping[str, str], row: Sequence[str] = ()) -> dict[Key, Column]:
    """The user's units come first, then the header's, then those of a row below it."""
    result = {}
    for key, column in columns.items():
        if key[0] in UNITS:
            below = row[column.index].strip("-") if column.index < len(row) else ""
            unit = stated.get("position" if key[0] == "length" else key[0]) or column.unit or below
            if unit and unit_factor(key[0], unit) is None:
                raise ValueError(
                    f"The unit {unit!r:.30} of {column} is no known unit of {key[0]}. State it with "
                    f"units={{{key[0]!r}: ...}}, as one of {usual_units(key[0])}, or pick another with columns=."
                )
            column = replace(column, unit=unit)
        result[key] = column
    return result


def usual_units(quantity: str) -> str:
    first: dict[float, str] = {}
    for word, factor in UNITS[quantity].items():
        first.setdefault(factor, word)
    return ", ".join(first.values())
