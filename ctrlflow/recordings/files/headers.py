"""What a column's name says: which quantity, of which vehicle, in which unit."""

import functools
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ... import _checks
from ..._display import shown
from .options import Refusal, is_position

LEADER, FOLLOWER = "leader", "follower"
TENTATIVE = 3  # the rank of a name that may number vehicles, or just what a radar sees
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
_SPEEDS = _spellings(
    (1.0, "m/s mps ms ms-1 m/sec meterspersecond metrespersecond"),
    (1 / 3.6, "km/h kmh kph kmph km/hr kmh-1"),
    (0.44704, "mph mi/h mi/hr milesperhour"),
    (0.3048, "ft/s fps fts ft/sec"),
    (1852 / 3600, "kn kt knots"),
    (1e-2, "cm/s"),
)
_ACCELERATIONS = _spellings((1.0, "m/s2 m/s/s mps2 ms2 ms-2"), (9.80665, "g"), (0.3048, "ft/s2 fps2"))
UNITS = {
    "time": _spellings(
        (1.0, "s sec secs second seconds mm:ss hh:mm:ss hh:mm:ssfff utc"),
        (0.1, "ds"),
        (1e-3, "ms msec millis milliseconds"),
        (1e-6, "us μs microseconds"),
        (1e-9, "ns nanoseconds"),
        (60.0, "min minutes"),
        (3600.0, "h hours"),
        (86400.0, "d day days"),
    ),
    **dict.fromkeys(("speed", "relative_speed", "vy"), _SPEEDS),
    **dict.fromkeys(("gap", "position", "distance", "length", "y"), _LENGTHS),
    **dict.fromkeys(("acceleration", "command"), _ACCELERATIONS),
}
_MEASURED_AS = {"headway": "gap", "vx": "speed", "width": "length"}
_STATED_AS = {"distance": "gap", "length": "position", "y": "position", "vy": "speed"}  # in units=
# A name is known only if all of it is: "speed limit" and "time gap" are neither speeds nor gaps.
# Of two columns for one quantity, the lower rank wins.
_NAMES = _spellings(
    (("time", 0), "time t secs sec seconds elapsed elapsedtime timeelapsed timesteptime simtime testtime zeit"),
    (("time", 1), "timestamp datetime clock clocktime timeofday gpstime utc utctime globaltime"),
    (("time", 2), "timeindex datenum simsec"),
    (("speed", 0), "speed v vvel vel velocity spd geschwindigkeit"),
    (("speed", 1), "mps mph kmh kph"),
    (("vx", 0), "vx xvelocity velocityx xvel velx xspeed speedx"),
    (("vy", 0), "vy yvelocity velocityy yvel vely yspeed speedy"),
    (("relative_speed", 0), "relativespeed relativevelocity relspeed relvelocity relvel relv vrel speedrel velrel"),
    (("relative_speed", 1), "speeddiff speeddifference velocitydifference deltav dv rangerate closingspeed"),
    (("acceleration", 0), "acceleration accel longitudinalacceleration"),
    (("acceleration", 1), "acc a ax"),
    (("command", 0), "command cmd accelerationcommand accelcommand accelcmd acccmd acmd cmdaccel"),
    (("command", 1), "commandedacceleration desiredacceleration controlleracceleration accelerationrequest ades"),
    (("gap", 0), "gap ivs clearance spacegap distancegap gapdistance bumpergap spatialgap abstand"),
    (("gap", 1), "spacing spaceheadway distanceheadway dhw range dx drel"),
    (("gap", 2), "spatialheadway"),
    (("gap", 3), "radar lidar radardistance radarrange radargap radarspacing lidardistance lidarrange"),
    (("position", 0), "position pos localy"),
    (("position", 1), "x xpos posx xposition positionx easting xloc xcenter xcentre centerx"),
    (("y", 0), "y ypos posy yposition positiony northing yloc ycenter ycentre centery"),
    (("longitude", 0), "longitude lon long lng"),
    (("latitude", 0), "latitude lat"),
    (("distance", 2), "distance dist"),
    (("headway", 2), "headway"),
    (("length", 0), "length vlength"),
    (("width", 0), "width"),
    (("height", 0), "height"),
    (("vehicle", 0), "id"),
    (("vehicle", 2), "name"),
    (("vehicle", TENTATIVE), "trackid nodeid agentid objectid"),
    (("type", 0), "type agenttype"),
    (("driver", 0), "driver drivingmode drivemode controlmode"),
    (("driver", 1), "mode accactive accon accengaged accenabled accstatus"),
    (("lane", 0), "lane laneid"),
    (("lane", 1), "lanenumber laneindex"),
    (("link", 0), "lanelinkno"),
    (("run", 0), "run runid runindex runnumber trajectory trajectoryid trajid trial trialid pairid caseid episode"),
    (("date", 0), "date"),
    (("frame", 0), "frame frameid framenumber frameno frameindex"),
)
_WHO = _spellings(
    (LEADER, "leader lead leading front preceding preceeding predecessor ahead lv l"),
    (FOLLOWER, "follower follow following foll ego host rear subject fv fav f"),
)
_VEHICLE = {"vehicle", "veh", "car"}
_FILLER = _VEHICLE | {"cyc", "cycle", "of", "to", "the", "in", "kf"}  # kf: from a Kalman filter
# How a quantity was measured. A word that isn't here, such as "command" or "limit", makes it another quantity.
_SENSORS = set("gps gnss rtk ins imu can bus obd wheel vbox meas measured actual filtered smoothed raw".split())  # noqa: SIM905
_SENSED = "speed", "gap", "longitude", "latitude", "relative_speed", "acceleration", "length"
_BRACKETS = re.compile(r"[(\[{]([^)\]}]*)[)\]}]")
_WORDS = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|[^\W\d_]+")
_VOCABULARY = {*_NAMES, *_WHO, *_FILLER, "kmh", "kph", "mph", "mps", "fps", "ms", "ft", "m", "s"}
_KNOWN_WORDS = re.compile("|".join([*sorted(_VOCABULARY, key=lambda word: (-len(word), word)), r"\d+"]))
ROLES = (
    "time", "vehicle", "speed", "gap", "position", "relative_speed", "acceleration", "command", "driver", "longitude",
    "latitude", "run",
)  # fmt: skip
SINGLE = "time", "vehicle", "run"  # the roles that only one column can have


@dataclass(frozen=True)
class Column:
    index: int
    name: str
    unit: str = ""  # as the file or the user wrote it
    rank: int = 0  # below 0 where the user chose it
    rivals: tuple[str, ...] = ()  # the other columns that could hold the same
    is_source: bool = False  # it holds something else, from which the quantity is worked out

    def __str__(self) -> str:
        return f"column {self.name!r:.50}"


def tidy(text: str) -> str:
    return text.strip() if text.isascii() else unicodedata.normalize("NFKC", text).replace("\ufeff", "").strip()


def unit_factor(quantity: str, unit: str) -> float | None:
    """What turns a value in this unit into SI."""
    return UNITS[quantity].get(re.sub(r"^in |[\s^*·.()\[\]]", "", tidy(unit).lower().replace("−", "-")))


def _is_unit(quantity: str, tail: str) -> bool:
    """Of the end of a name. A "time of day" is not in days."""
    return quantity in UNITS and tail not in ("d", "day") and unit_factor(quantity, tail) is not None


def _split(name: str) -> tuple[list[str], str]:
    """A name's words, and what it has in brackets unless that names a vehicle."""
    unit = ""
    for note in _BRACKETS.finditer(name):
        if "%" in note[1] or not all(
            w in _WHO or w in _VEHICLE or w.isdigit() for w in _WORDS.findall(note[1].lower())
        ):
            name, unit = name.replace(note[0], " "), note[1]
    return [word.lower() for word in _WORDS.findall(name)], unit


def _meaning(words: list[str]) -> tuple[Key, int] | None:
    whose = [int(w) if w.isdecimal() else _WHO[w] for w in words if w.isdecimal() or w in _WHO]
    rest = "".join(w for w in words if not (w.isdecimal() or w in _WHO or w in _FILLER))
    if not rest and not whose and _VEHICLE.intersection(words):
        return ("vehicle", None), 1
    if words in (["preceding"], ["preceeding"]):
        return ("vehicle", LEADER), 1
    if len(whose) == 2 and whose[0] == FOLLOWER and isinstance(whose[1], int):
        whose = whose[1:]
    if rest not in _NAMES and len(plain := [w for w in words if w not in _SENSORS]) < len(words):
        found = _meaning(plain)
        return (found[0], found[1] + 4) if found and found[0][0] in _SENSED else None
    if rest not in _NAMES and words[:1] == ["radar"]:  # its plain "speed" may be that of the car ahead
        return found if (found := _meaning(words[1:])) and found[0][0] == "relative_speed" else None
    if rest not in _NAMES or len(whose) > 1:
        return None
    quantity, rank = _NAMES[rest]
    who = whose[0] if whose else None
    return (quantity, who + 1 if rest == "ivs" and isinstance(who, int) else who), rank


@functools.lru_cache(1024)  # a header is looked at several times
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
            kind = _MEASURED_AS.get(quantity, quantity)
            if tail and not _is_unit(kind, tail):
                continue
            unit = unit or tail or next((w for w in words if _NAMES.get(w) == (quantity, 1) == ("speed", 1)), "")
            if quantity == "headway" and unit_factor("gap", unit) is None:
                return None  # it may be a time
            return ("gap" if quantity == "headway" else quantity, who), Column(index, name, unit, rank)
    return None


def _listed(names: Any) -> list[Any]:
    return list(names) if isinstance(names, list | tuple) else [] if names is None else [names]


def _places(header: Sequence[str], name: Any, by_position: bool) -> list[int]:
    """Where a column that the user names is. Digits are a position, unless a column has them as its name."""
    wanted = tidy(name).casefold() if isinstance(name, str) else None
    places = [i for i, other in enumerate(header) if other.casefold() == wanted]
    is_number = is_position(name) or (wanted is not None and wanted.isdecimal())
    return [int(name)] if by_position and not places and is_number and int(name) < len(header) else places


def recognise(header: Sequence[str], named: Mapping[str, Any], by_position: bool = True) -> dict[Key, list[Column]]:
    """The columns that could hold each quantity. The user's own choices replace those of their kind."""
    found: dict[Key, list[Column]] = {}
    chosen: set[int] = set()
    cars = len(_listed(named.get("speed")) or _listed(named.get("position")))
    for role, names in named.items():
        first = 2 if role == "gap" and len(_listed(names)) != cars else 1
        for number, name in enumerate(_listed(names), first):
            if places := _places(header, name, by_position):
                key = role, number if isinstance(names, list | tuple) else None
                found[key] = [Column(i, header[i], _stated_unit(role, header[i]), -1) for i in places]
                chosen.update(places)
    # SUMO names the columns of all after whoever comes first.
    prefix = "person_" if "person_id" in header and "vehicle_id" not in header else ""
    for index, name in enumerate(header):
        known = _classify(index, name.removeprefix(prefix)) if name and index not in chosen else None
        if known and known[0][0] not in named:
            found.setdefault(known[0], []).append(replace(known[1], name=name) if prefix else known[1])
    return found


def quantities(header: Sequence[str], named: Mapping[str, Any], by_position: bool = True) -> set[str]:
    return {quantity for quantity, _ in recognise(header, named, by_position)}


def lacking(known: set[str], time_step: float | None) -> list[str]:
    """Which of the time and the speed are neither among these quantities nor follow from them."""
    has_time = bool(known & {"time", "frame"} or time_step)
    has_speed = bool(known & {"speed", "vx", "position", "y"}) or known >= {"longitude", "latitude"}
    return [role for role, is_there in (("time", has_time), ("speed", has_speed)) if not is_there]


def check_names(header: Sequence[str], named: Mapping[str, Any]) -> None:
    for name in (name for names in named.values() for name in _listed(names)):
        if name is not None and not _places(header, name, True):
            if is_position(name):
                raise Refusal(f"It has no column {name}: its {len(header)} count from 0. Pass a smaller position.")
            raise Refusal(_checks.unknown_name("The header", name, map(shown, filter(None, header))))


def _stated_unit(role: str, name: str) -> str:
    words, unit = _split(name)
    tails = ("".join(words[-cut:]).replace("per", "/") for cut in (3, 2, 1) if cut < len(words))
    return unit or next((tail for tail in tails if _is_unit(role, tail)), "")


def with_units(columns: dict[Key, Column], stated: Mapping[str, str], row: Sequence[str] = ()) -> dict[Key, Column]:
    """The user's units come first, then the header's, then those of a row below it."""
    result = {}
    for key, column in columns.items():
        if key[0] in UNITS and not column.is_source:
            below = row[column.index].strip("-") if column.index < len(row) else ""
            unit = stated.get(_STATED_AS.get(key[0], key[0])) or column.unit or below
            if unit and unit_factor(key[0], unit) is None:
                if key[0] in ("acceleration", "command", "relative_speed", "distance") and column.rank >= 0:
                    continue  # it is something else, such as a pedal's travel
                raise Refusal(
                    f"The unit {unit!r:.30} of {column} is no known unit of {key[0]}. State it with "
                    f"units={{{key[0]!r}: ...}}, as one of {usual_units(key[0])}, or pick another with columns=.",
                    **({"columns": {key[0]: None}} if key[0] in ("gap", "position") else {}),
                )
            column = replace(column, unit=unit)
        result[key] = column
    return result


def usual_units(quantity: str) -> str:
    first: dict[float, str] = {}
    for word, factor in UNITS[quantity].items():
        first.setdefault(factor, word)
    return ", ".join(first.values())
