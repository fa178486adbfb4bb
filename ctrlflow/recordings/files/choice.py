"""One column for each quantity of each vehicle, and a source for a time or a speed that has none."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ..._display import listing
from .headers import FOLLOWER, LEADER, ROLES, SINGLE, TENTATIVE, Column, Key, check_names, recognise
from .options import NoTable, Refusal

_ESSENTIAL = "time", "vehicle", "speed", "gap", "position", "length", "driver", "lane"  # so a tie is refused
_UNSURE = "vehicle", TENTATIVE
_UNCLEAR = 2  # the rank of a position that is called a distance, and so may be a gap
_ON_A_MAP = 1  # the rank of a position that is called x


def choose(header: Sequence[str], named: Mapping[str, Any]) -> dict[Key, Column]:
    check_names(header, named)
    found = recognise(header, named)
    for (quantity, who), columns in list(found.items()):
        if quantity == "distance":  # between a pair, or along the road
            del found[quantity, who]
            between = who == LEADER and ("distance", FOLLOWER) not in found and ("position", FOLLOWER) not in found
            between |= who is None and ("speed", LEADER) in found
            if not between and "gap" not in named and ("gap", who) not in found:
                found[quantity, who] = columns  # its numbers may yet show it to be a gap
            if (role := "gap" if between else "position") not in named:
                found.setdefault((role, who), []).extend(columns)
    chosen, tied = {}, dict[Key, list[Column]]()
    for key, columns in found.items():
        best = [column for column in columns if column.rank == min(other.rank for other in columns)]
        if len(best) == 1 or best[0].rank < 0 or (key[0] in _ESSENTIAL and (key[0], best[0].rank) != _UNSURE):
            chosen[key] = replace(best[0], rivals=tuple(other.name for other in columns if other not in best))
            tied |= {key: best} if best[1:] else {}
    if tied:
        _refuse_ties(tied, chosen)
    return _needed(_with_sources(_without_spares(chosen, named)))


def _refuse_ties(tied: dict[Key, list[Column]], first: dict[Key, Column]) -> None:
    quantity = next(iter(tied))[0]
    rivals = [columns for key, columns in tied.items() if key[0] == quantity]
    names = [" and ".join(f"{column} (at {column.index})" for column in columns) for columns in rivals]
    picks = {
        key: c if c.name not in [x.name for x in tied.get(key, ())[1:]] else replace(c, name="")
        for key, c in first.items()
    }
    is_own = quantity not in SINGLE and sum(key[0] == "speed" for key in first) > 1
    pick = picks[next(iter(tied))]
    others, which = (f", and so could {listing(names[1:], 8)}", "one for each car") if names[1:] else ("", "one")
    if quantity not in ROLES:
        raise Refusal(f"Both {names[0]} could be the {quantity}. Rename or delete one.")
    raise Refusal(
        f"Both {names[0]} could be the {quantity}{others}. Pick {which} with columns={{{quantity!r}: ...}}.",
        columns=by_vehicle(picks) if is_own else {quantity: pick.name or pick.index},
    )


def by_vehicle(columns: Mapping[Key, Column]) -> dict[str, list[Any]]:
    """Each car's own columns, from front to back, as `columns=` takes them."""

    def seat(key: Key) -> float:
        return key[1] if isinstance(key[1], int) else -1 if key[1] == LEADER else 0.5

    found = {role: sorted((key for key in columns if key[0] == role), key=seat) for role in ROLES if role not in SINGLE}
    cars = len(found["speed"])
    found["gap"] = found["gap"][max(len(found["gap"]) - cars + 1, 0) :]
    found["speed"] = [key for key in found["speed"] if not columns[key].is_source]
    whole = {role: keys for role, keys in found.items() if keys and len(keys) == cars - (role == "gap")}
    return {role: [columns[key].name or columns[key].index for key in keys] for role, keys in whole.items()}


def _without_spares(chosen: dict[Key, Column], named: Mapping[str, Any]) -> dict[Key, Column]:
    """Settle what a lone y or a numbered time is, and drop the coordinates that nothing needs."""
    clocks = [key for key in chosen if key[0] == "time"]
    if ("time", None) in chosen:
        chosen = {key: column for key, column in chosen.items() if key not in clocks or key[1] is None}
    elif clocks:
        chosen["time", None] = chosen[clocks[0]]
    for key in [key for key in chosen if key[0] == "y"]:
        x = chosen.get(("position", key[1]))
        if x is None and "position" not in named:
            chosen["position", key[1]] = chosen.pop(key)
        elif x is None or x.rank != _ON_A_MAP:
            del chosen[key]
    has_distances = any(key[0] in ("gap", "position") for key in chosen) and "latitude" not in named
    for quantity, who in list(chosen):
        is_half = not all((angle, who) in chosen for angle in ("longitude", "latitude"))
        if quantity in ("longitude", "latitude") and (has_distances or is_half):
            del chosen[quantity, who]
    return chosen


def _with_sources(chosen: dict[Key, Column]) -> dict[Key, Column]:
    """Speeds come from their components, or else from places. Times come from frames, or else from rows."""
    if all(quantity != "speed" for quantity, _ in chosen):
        for quantity, who in list(chosen):
            if quantity == "vx" and (("vy", who) in chosen or ("y", who) not in chosen):
                chosen["speed", who] = chosen.pop((quantity, who))
    else:
        chosen = {key: column for key, column in chosen.items() if key[0] != "vy"}
    if all(quantity != "speed" for quantity, _ in chosen):
        places = {who: c for (quantity, who), c in chosen.items() if quantity in ("position", "latitude")}
        if not places or any(column.rank == _UNCLEAR for column in places.values()):
            raise NoTable("No column is known as the speed or the position. Name one with columns={'speed': ...}.")
        chosen |= {("speed", who): replace(c, unit="", rivals=(), is_source=True) for who, c in places.items()}
    if ("time", None) not in chosen:
        counter = chosen.get(("frame", None)) or next(c for key, c in chosen.items() if key[0] == "speed")
        chosen["time", None] = Column(counter.index, counter.name, is_source=True)
    return chosen


def _needed(chosen: dict[Key, Column]) -> dict[Key, Column]:
    """Without what would only be parsed in vain. All that the user named stays."""
    known = {quantity for quantity, _ in chosen}
    speeds = sum(quantity == "speed" for quantity, _ in chosen)
    # Where a width comes with a height and no length, it is that of a box round the car, seen from above.
    if "length" not in known and chosen.keys() >= {("width", None), ("height", None), ("y", None)}:
        chosen["length", None] = replace(chosen["width", None], is_source=True)

    def is_needed(key: Key, column: Column) -> bool:
        match key:
            case "vx" | "width" | "height", _:
                return False
            case "vy", who:
                return ("speed", who) in chosen and not chosen["speed", who].is_source
            case "acceleration", _:
                return "command" in known
            case "relative_speed", _:
                return speeds == 1 and bool(known & {"gap", "distance"})
            case "distance", None if "relative_speed" in known:
                return speeds == 1
            case "type" | "link" | "distance", who:
                return who is None and ("vehicle", None) in chosen
            case "vehicle", _ if column.rank == TENTATIVE:
                return speeds == 1 or ("vehicle", LEADER) in chosen
        return True

    return {key: column for key, column in chosen.items() if column.rank < 0 or is_needed(key, column)}
