"""Strategies by name: the built-in ones, installed plugins, and those registered in-process.

`resolve` makes a strategy from a text such as ``exponential:sd=1,length=450m``. A class is imported
only when it is needed, so a broken plugin does not affect the others.
"""

from __future__ import annotations

import difflib
import functools
import importlib
import inspect
import logging
import re
from collections.abc import Mapping, Sequence
from typing import Any

import attrs

from oedsur.support.errors import InputError, OedsurError, StrategyError, folded_name, nearest
from oedsur.support.inheritance import is_built_in
from oedsur.support.options import option
from oedsur.support.scalars import parse_length

log = logging.getLogger(__name__)


#: For each kind: the package that exports its base class, and its entry-point group.
_KINDS = {
    "kernel": ("oedsur.model.kernels", "oedsur.kernels"),
    "prior": ("oedsur.model.priors", "oedsur.priors"),
    "domain": ("oedsur.model.domains", "oedsur.domains"),
    "decomposition": ("oedsur.strategies.decompositions", "oedsur.decompositions"),
    "criterion": ("oedsur.model.criteria", "oedsur.criteria"),
    "relaxer": ("oedsur.strategies.relaxers", "oedsur.relaxers"),
    "rounding": ("oedsur.strategies.roundings", "oedsur.roundings"),
    "search": ("oedsur.strategies.searches", "oedsur.searches"),
    "bound": ("oedsur.strategies.bounds", "oedsur.bounds"),
}
#: For each name: a class that its kind's package exports, or ``module:Class`` within that package.
_BUILT_IN = {
    "kernel": {"unit-gravity": "UnitGravity", "gravity": "Gravity", "blur": "Blur"},
    "prior": {
        "white": "White",
        "exponential": "Exponential",
        "matern": "Matern",
        "squared-exponential": "SquaredExponential",
        "spherical": "Spherical",
        "graph-matern": "GraphMatern",
        "flat": "Flat",
    },
    "decomposition": {
        "row-wise": "RowWise",
        "block-grid": "BlockGrid",
        "hilbert": "Hilbert",
        "bisection": "Bisection",
    },
    "criterion": {
        "A": "AOptimal",
        "D": "DOptimal",
        "E": "EOptimal",
        "G": "GOptimal",
        "I": "IOptimal",
    },
    "relaxer": {
        "interior-point": "InteriorPoint",
        "projected-gradient": "ProjectedGradient",
        "riemannian": "Riemannian",
    },
    "rounding": {"sum-up": "SumUp", "threshold": "Threshold", "error-diffusion": "ErrorDiffusion"},
    "search": {"swap": "Swap", "tabu": "Tabu", "anneal": "Anneal"},
    # A solve tries these in turn, after the plain relaxation.
    "bound": {
        "rank-aware": "rank_aware:RankAware",
        "fischer": "fischer:Fischer",
        "torus": "torus:Torus",
        "lattice-patches": "lattice:LatticePatches",
        "patches": "patches:Patches",
        "rank-aware-with-target": "with_target:RankAwareWithTarget",
        "mean-variance": "mean_variance:MeanVariance",
        "diagonal-shift": "diagonal_shift:DiagonalShift",
        "linx": "linx:Linx",
    },
}
_RESERVED = {("search", "auto"), ("search", "none")}


@attrs.frozen
class Plugin:
    """A registered strategy. `problem` says why it cannot be used, and is None if it can."""

    kind: str
    name: str
    package: str
    summary: str
    problem: str | None = None


@attrs.frozen
class _Entry:
    """A name for a strategy. The `target` is its class, or ``module:Class`` to import it from."""

    kind: str
    name: str
    package: str
    target: str | type

    def load(self) -> type:
        found: Any = self.target
        who = f"The {self.kind} {self.name!r} from {self.package}"
        if isinstance(found, str):
            module, _, path = found.partition(":")
            try:
                found = importlib.import_module(module.strip())
                found = functools.reduce(getattr, path.strip().split("."), found)
            except (Exception, SystemExit) as error:
                raise StrategyError(
                    f"{who} fails to import ({type(error).__name__}: {error}). "
                    f"Repair or uninstall {self.package}."
                ) from error
        base = _base(self.kind)
        if not (isinstance(found, type) and issubclass(found, base)):
            raise StrategyError(f"{who} is not a subclass of oedsur.{base.__name__}.")
        if inspect.isabstract(found):
            missing = ", ".join(sorted(getattr(found, "__abstractmethods__", ())))
            raise StrategyError(f"{who} does not define {missing}.")
        return found


def _built_in_entry(kind: str, name: str) -> _Entry:
    package, target = _KINDS[kind][0], _BUILT_IN[kind][name]
    return _Entry(kind, name, "oedsur", package + ("." if ":" in target else ":") + target)


_built_in = [_built_in_entry(kind, name) for kind in _BUILT_IN for name in _BUILT_IN[kind]]
_registered: dict[tuple[str, str], _Entry] = {}


def _base(kind: str) -> type:
    """The base class of a kind, which has the kind's name: `Kernel` for "kernel"."""
    base: type = getattr(importlib.import_module(_KINDS[kind][0]), kind.capitalize())
    return base


@functools.cache
def _installed() -> list[_Entry]:
    from importlib.metadata import entry_points

    points = entry_points()
    # A value is ``module:Class``, and may end in an ``[extra]``.
    found = [
        _Entry(kind, point.name, _package(point), point.value.partition("[")[0].strip())
        for kind, (_, group) in _KINDS.items()
        for point in points.select(group=group)
    ]
    return sorted(found, key=lambda entry: (entry.package, entry.name))


def _package(point: Any) -> str:
    return str(point.dist.name if point.dist else point.module)


def _entries() -> list[_Entry]:
    """Every entry, in order of precedence."""
    return [*_built_in, *_installed(), *_registered.values()]


def _named(kind: str, name: str, entries: list[_Entry]) -> list[_Entry]:
    wanted = kind, folded_name(name)
    return [entry for entry in entries if (entry.kind, folded_name(entry.name)) == wanted]


def register(name: str, strategy: type) -> None:
    """Give a strategy class a name, for the rest of this Python process.

    The name then works wherever a strategy is accepted, as if a plugin had installed it. Options
    follow a colon, as in ``"name:key=value,key=value"``, and are passed to the class as keyword
    arguments. The `oedsur` command runs in another process, so to use the name there, publish the
    class as a plugin; see `plugins`.

    Registering a name again replaces the earlier class, so a notebook cell can be run twice.

    Args:
        name: Letters, digits, dots, hyphens and underscores. Case is ignored, and an underscore
            counts as a hyphen.
        strategy: The class, not an instance: a subclass of `Kernel`, `Prior`, `Domain`,
            `Decomposition`, `Criterion`, `Relaxer`, `Rounding`, `Search` or `Bound`.

    Raises:
        InputError: The name is malformed, a built-in or installed strategy of the same kind has it,
            or the class has none of those base classes.
        StrategyError: The class does not implement an abstract method of its base class.

    Examples:
        >>> import oedsur as od
        >>> class Runs(od.Decomposition):
        ...     "Equal runs of cells, in the order of the input."
        ...     def __init__(self, length=2):
        ...         self.length = length
        ...     def partition(self, domain):
        ...         return od.Partition.from_order(range(len(domain)), self.length)
        >>> od.register("runs-in-order", Runs)
        >>> od.SumUp("runs-in-order:length=5").decomposition.length
        5
    """
    kinds = [k for k in _KINDS if isinstance(strategy, type) and issubclass(strategy, _base(k))]
    if not kinds:
        bases = ", ".join(kind.capitalize() for kind in _KINDS)
        raise InputError(f"{strategy!r} must be a subclass of one of {bases}.")
    if not isinstance(name, str) or not re.fullmatch(r"[\w.-]+", name):
        raise InputError(f"{name!r} cannot be a name. Use letters, digits, dots and hyphens.")
    kind = kinds[0]
    if _named(kind, name, [*_built_in, *_installed()]) or (kind, folded_name(name)) in _RESERVED:
        raise InputError(f"The {kind} name {name!r} is in use. Choose another.")
    entry = _Entry(kind, name, "this process", strategy)
    entry.load()
    _registered[kind, folded_name(name)] = entry


def plugins() -> list[Plugin]:
    """List every named strategy: built in, installed as a plugin, or added with `register`.

    The command `oedsur plugins` prints this list. Each class is imported, so a broken plugin is
    listed with the reason, and raises no error.

    A plugin is a package that declares an entry point, such as ``strips = "my_module:Strips"``, in
    one of the groups ``oedsur.kernels``, ``oedsur.priors``, ``oedsur.domains``,
    ``oedsur.decompositions``, ``oedsur.criteria``, ``oedsur.relaxers``, ``oedsur.roundings``,
    ``oedsur.searches`` and ``oedsur.bounds``.

    Returns:
        One record per strategy, grouped by kind. Each has a `kind` such as "rounding", a `name`,
        the `package` that provides it, a `summary` (the first line of its docstring), and a
        `problem`, which is None or the reason why it cannot be used.

    Examples:
        >>> import oedsur as od
        >>> [p.name for p in od.plugins() if p.kind == "rounding" and p.package == "oedsur"]
        ['sum-up', 'threshold', 'error-diffusion']
    """
    listed = []
    # The first entry of each name owns it.
    owners: dict[tuple[str, str], tuple[str, object]] = dict.fromkeys(_RESERVED, ("oedsur", None))
    for entry in _entries():
        try:
            found = entry.load()
        except StrategyError as error:
            listed.append(Plugin(entry.kind, entry.name, entry.package, "", str(error)))
            continue
        summary, problem = (found.__doc__ or "").strip().partition("\n")[0], None
        key = entry.kind, folded_name(entry.name)
        owner, owned = owners.setdefault(key, (entry.package, found))
        if owned is not found:
            summary = ""
            problem = f"The name {entry.name!r} is in use by {owner}, so this one is ignored."
        listed.append(Plugin(entry.kind, entry.name, entry.package, summary, problem))
    order = [*_KINDS, "unknown"]
    return sorted([*listed, *_misplaced()], key=lambda plugin: order.index(plugin.kind))


def _misplaced() -> list[Plugin]:
    """The entry points whose group looks like a misspelling of ours, and so is never read."""
    from importlib.metadata import entry_points

    points, found = entry_points(), []
    kinds = {group: kind for kind, (_, group) in _KINDS.items()}
    for group in sorted(points.groups - set(kinds)):
        first = re.split(r"[\W_]", group.lower())[0]
        if not difflib.get_close_matches(first, ["oedsur"], cutoff=0.8):
            continue
        ending = re.sub(r"^[a-z]+[\W_]*", "", group.lower())
        endings = {known.partition(".")[2]: known for known in kinds}
        close = [endings[match] for match in difflib.get_close_matches(ending, endings, 1, 0.7)]
        advice = f"Did you mean {close[0]!r}?" if close else f"It reads {', '.join(kinds)}."
        kind = kinds[close[0]] if close else "unknown"
        for point in points.select(group=group):
            problem = (
                f"The entry point {point.name!r} is in the group {group!r}, which oedsur does not "
                f"read. {advice} Correct the group, and install the package again."
            )
            found.append(Plugin(kind, point.name, _package(point), "", problem))
    return found


def _unknown(kinds: Sequence[str], name: str) -> InputError:
    """The error for a name that no strategy of these kinds has."""
    known = [entry.name for entry in _entries() if entry.kind in kinds]
    wanted = folded_name(name)
    hints = (plugin.problem for plugin in _misplaced() if folded_name(plugin.name) == wanted)
    unnamed = "No installed plugin has one; `oedsur plugins` lists the names."
    advice = next(hints, None) or (nearest(name, known) if known else unnamed)
    if "prior" in kinds and wanted in ("gaussian", "gauss", "gau", "rbf"):
        advice = "Here it is called 'squared-exponential': sd² exp(-h² / (2 length²))."
    return InputError(f"There is no {' or '.join(kinds)} named {name!r}. {advice}")


def _load(kind: str, name: str) -> type:
    """The first class of this name that can be imported."""
    # Built-in names are tried first, to avoid the slow reading of installed packages' metadata.
    entries = _named(kind, name, _built_in) or _named(kind, name, _entries())
    if not entries:
        raise _unknown([kind], name)
    for entry in entries[:-1]:
        try:
            return entry.load()
        except StrategyError as error:
            log.warning("%s", error)
    return entries[-1].load()


def knows(kind: str, name: str) -> bool:
    """Whether a strategy of this kind has the name."""
    return bool(_named(kind, name, _entries()))


def resolve(kind: str, given: Any) -> Any:
    """A strategy of this kind, from an instance, a class, ``name`` or ``name:key=value,...``."""
    base = _base(kind)
    if isinstance(given, base):
        return given
    if isinstance(given, str):
        return with_options(kind, _load(kind, given.partition(":")[0]), given)
    if isinstance(given, type) and issubclass(given, base):
        return _created(kind, given.__name__, given, {})
    raise InputError(
        f"The {kind} must be an oedsur.{base.__name__} or a registered name, not {given!r}."
    )


def with_options(kind: str, cls: type, text: str) -> Any:
    """An instance of a class, from a text ``name:key=value,...``. Messages call it a `kind`."""
    name, _, options = text.partition(":")
    return _created(kind, name, cls, _parse_options(kind, options))


def resolve_among(kinds: Sequence[str], given: Any) -> Any:
    """Like `resolve`, for the first of these kinds that matches the given class or name."""
    cls = given if isinstance(given, type) else type(given)
    name = given.partition(":")[0] if isinstance(given, str) else None
    for kind in kinds:
        if knows(kind, name) if name else issubclass(cls, _base(kind)):
            return resolve(kind, given)
    if name is None:
        raise InputError(f"{given!r} is not a {' or '.join(kinds)}. Give one, or its name.")
    raise _unknown(kinds, name)


def built_in(kind: str) -> list[Any]:
    """Each built-in strategy of this kind with its default options, in the order listed."""
    return [entry.load()() for entry in _built_in if entry.kind == kind]


def built_in_names(kind: str) -> tuple[str, ...]:
    """The names of the built-in strategies of this kind. Nothing is imported."""
    return tuple(_BUILT_IN[kind])


def name_of(strategy: object) -> str:
    """The name of a strategy for results: its registered one, or else its class's."""
    cls = type(strategy)
    for entry in _built_in if is_built_in(cls) else [*_installed(), *_registered.values()]:
        module, _, path = str(entry.target).partition(":")
        if entry.target is cls or (path == cls.__qualname__ and cls.__module__.startswith(module)):
            return entry.name
    # A class of the user's that is called D must not be taken for the built-in criterion.
    is_taken = any(entry.name == cls.__name__ for entry in _built_in)
    return f"{cls.__module__}.{cls.__name__}" if is_taken else cls.__name__


def _created(kind: str, name: str, strategy: type, options: Mapping[str, Any]) -> Any:
    """An instance with these options. One that is unknown or missing is refused with advice."""
    parameters = inspect.signature(strategy).parameters.values()
    named = [p for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
    known = [p.name for p in named]
    unknown = [key for key in options if key not in known]
    if unknown and not any(p.kind is p.VAR_KEYWORD for p in parameters):
        advice = nearest(unknown[0], known) if known else "It takes none."
        if kind == "prior" and "sd" in known:
            advice = _in_our_terms(name, unknown, known) or advice
        raise InputError(f"The {kind} {name!r} has no option {unknown[0]!r}. {advice}")
    missing = [p.name for p in named if p.default is p.empty and p.name not in options]
    if missing:
        example = ",".join(f"{key}={options.get(key, '...')}" for key in [*options, *missing])
        raise InputError(f"The {kind} {name!r} needs {' and '.join(missing)}: {name}:{example}")
    try:
        return strategy(**options)
    except OedsurError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The {kind} {name!r} cannot be created with these options: {error}"
        ) from error


def _parse_options(kind: str, text: str) -> dict[str, Any]:
    """The keyword arguments in a text such as ``sd=1,length=450m``."""
    options: dict[str, Any] = {}
    for item in filter(str.strip, text.split(",")):
        key, equals, value = (part.strip() for part in item.partition("="))
        key = key.replace("-", "_")
        if not (key and equals and value):
            raise InputError(
                f"The {kind} option {item!r} must be written key=value, with a decimal point."
            )
        if key in options:
            raise InputError(f"The {kind} option {key!r} is given twice. Keep one.")
        options[key] = _parse_value(value)
    return options


def _parse_value(text: str) -> Any:
    """A word such as ``true``, a number, a length, lengths separated by ``/``, or else the text."""
    words = {"true": True, "false": False, "none": None, "inf": float("inf"), "nan": float("nan")}
    if text.lower() in words:
        return words[text.lower()]
    if re.fullmatch(r"[-+]?\d+", text):
        return int(text)
    parts = [parse_length(part) for part in text.split("/")]
    if None in parts:
        return text
    return parts[0] if len(parts) == 1 else tuple(parts)


def _in_our_terms(prior: str, unknown: list[str], known: list[str]) -> str:
    """How to convert the options of a variogram, or of another library's covariance."""
    ranges = {
        "exponential": "gstat's range as it is, or a third of a practical range",
        "spherical": "the range as it is",
        "squaredexponential": "gstat's range / √2, or a practical range / √6",
        "matern": "gstat's range × √(2 nu), or a practical range / 2.7 for nu=1.5",
    }
    length = ranges.get(re.sub(r"[\W_]", "", prior.lower()), "see the prior's formula")
    noise = option("noise_sd")
    conversions = [
        ("length", "range|(practical|effective)_range|a", f"give length: {length}"),
        ("length", "length_?scale|ell|l|rho|corr(elation)?_length", "give length"),
        ("length", "len_scale|scale", "give length, as the prior's formula has it"),
        ("sd", "nugget|nug|c0|tau2", f"give its square root as {noise}"),
        ("sd", "noise|noise_sd", f"give {noise} separately from the prior"),
        ("sd", "sill", "give sd = √(sill - nugget)"),
        ("sd", "p_?sill|partial_sill|var|variance|sigma2", "give its square root as sd"),
        ("sd", "sigma|std|stdev|amplitude", "give sd"),
        ("nu", "kappa|smoothness", "give nu"),
        ("angle", "azimuth", "give angle = 90 - azimuth, which is anticlockwise from east"),
        ("angle", "anis|anisotropy|ratio", "give one length per axis, as in length=900m/300m"),
    ]
    return " ".join(
        f"For {key}, {advice}."
        for key in unknown
        for ours, theirs, advice in conversions
        if ours in known and re.fullmatch(theirs, key.lower())
    )
