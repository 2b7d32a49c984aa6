"""A single guarantee, and the code that tests it with hypothesis."""

from __future__ import annotations

import contextlib
import random
import reprlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeAlias, TypeVar

import attrs
import hypothesis
import numpy as np
from hypothesis import strategies as st

from oedsur.model.domains.base import Domain, Part, for_csgraph
from oedsur.model.domains.box import Box
from oedsur.model.domains.graph import Graph, has_places
from oedsur.model.domains.mesh import Mesh
from oedsur.model.priors import Prior
from oedsur.support.errors import InputError
from oedsur.support.inheritance import owner
from oedsur.support.scalars import as_count, as_list
from oedsur.survey.geography.points import Points, as_sites, is_domain

_Dimension = TypeVar("_Dimension")
#: A hypothesis strategy of domains, a list of domains, or one. A name stands for its domain.
Domains: TypeAlias = st.SearchStrategy[Domain] | Sequence[Domain | str] | Domain | str
OTHER_DOMAINS = (
    "If it is written for other domains, give them with domains=, as in "
    "domains=od.testing.meshes(), od.testing.graphs(), or a list of your own."
)


class Unsuited(Exception):
    """The strategy declines this example, as a decomposition for boxes declines points."""


@contextlib.contextmanager
def may_decline() -> Iterator[None]:
    """An `InputError` is how a strategy declines an example."""
    try:
        yield
    except InputError as error:
        raise Unsuited(f' It said: "{error}"') from None


def as_dimensions(given: Sequence[_Dimension] | _Dimension) -> list[_Dimension]:
    """The dimensions to check in: at least one."""
    found: list[Any] = as_list(given)
    for count in np.concatenate([np.ravel(each) for each in found or [0]]).tolist():
        as_count(count, "Each of dimensions", least=1)
    return found


def listed(domains: Domains) -> list[Domain]:
    """The checked domains in a list, or the one domain."""
    given = list(domains) if isinstance(domains, Iterator) else as_list(domains)
    if not given or not all(map(is_domain, given)):
        raise InputError(
            "domains must be a Domain, a list of one or more, or a hypothesis strategy that draws "
            f"them, such as od.testing.meshes(). Got {reprlib.repr(domains)}."
        )
    return [as_sites(domain) for domain in given]


def drawn_from(domains: Domains) -> st.SearchStrategy[Domain]:
    """The domains that a user gave to a check, as a hypothesis strategy."""
    if isinstance(domains, st.SearchStrategy):
        return domains.map(as_sites)
    return st.sampled_from(listed(domains))


def require(condition: Any, detail: str) -> None:
    """Fail a check. Unlike ``assert``, this survives ``python -O``."""
    if not condition:
        raise AssertionError(detail)


def contents(domain: Domain) -> list[bytes]:
    """A copy of a domain's points, volumes and neighbours, to tell whether they change."""
    arrays = [domain.points, domain.volumes]
    if (neighbours := domain.neighbour_distances()) is not None:
        edges = for_csgraph(neighbours).sorted_indices()
        arrays += [edges.data, edges.indices, edges.indptr]
    return [np.asarray(array).tobytes() for array in arrays]


def as_code(example: Any) -> str:
    """Python that rebuilds an example, with every digit, after ``import oedsur as od``."""
    if isinstance(example, tuple):
        return ", ".join(map(as_code, example))
    if isinstance(example, Domain):
        return _domain_as_code(example)
    if isinstance(example, np.ndarray | np.generic):
        return repr(example.tolist())
    return f"od.{example!r}" if isinstance(example, Prior) else repr(example)


def _domain_as_code(domain: Domain) -> str:
    """A domain of the user's own class, or one too large to print, is only described."""
    kind = type(domain)
    if isinstance(domain, Part):
        return f"{_domain_as_code(domain.whole)}.subset({as_code(domain.kept)})"
    if kind is Box:
        return f"od.{domain!r}"
    if kind not in (Points, Mesh, Graph) or len(domain) > 1000:
        has_repr = owner(kind, "__repr__") is not object
        return repr(domain) if has_repr else f"<the {kind.__name__} of {len(domain):,} cells>"
    parts: tuple[Any, ...] = (domain.points,)
    if isinstance(domain, Mesh):
        parts += (domain.cells,)
    elif isinstance(domain, Graph):
        edges, lengths, last = domain.edges.tolist(), domain.lengths.tolist(), len(domain) - 1
        if not (has_places(domain) or last in domain.edges):
            edges, lengths = [*edges, [last, last]], [*lengths, 0.0]
        parts = (edges, lengths, *parts) if has_places(domain) else (edges, lengths)
    elif (domain.volumes != 1).any():
        parts += (domain.volumes,)
    return f"od.{kind.__name__}({as_code(parts)})"


def labelled(*names: str) -> Callable[[Any], str]:
    """A way to show an example that is a tuple: one line for each part, with its name."""
    return lambda parts: "".join(
        f"\n{name} = {as_code(part)}" for name, part in zip(names, parts, strict=True)
    )


@attrs.frozen
class Check:
    """One guarantee of one strategy. Calling it runs `test` on generated examples.

    Unless the check is `optional`, it fails if the strategy declines every example. `shown` puts a
    failing example into words. It is None if the test's own message says all there is to say.
    `unsuited` is the advice for a strategy that seems to be written for other examples: one that
    declines them all, or looks for an attribute that they lack.
    """

    subject: Any
    name: str
    guarantee: str
    examples: st.SearchStrategy[Any]
    test: Callable[[Any], None]
    max_examples: int = 50
    optional: bool = False
    shown: Callable[[Any], str] | None = attrs.field(default=as_code, kw_only=True)
    unsuited: str = attrs.field(default="", kw_only=True)

    def __repr__(self) -> str:
        return f"{getattr(self.subject, '__name__', type(self.subject).__name__)}-{self.name}"

    def __call__(self) -> None:
        failures: list[tuple[Any, Exception]] = []
        suited, reasons = [], [""]

        def fails(example: Any) -> bool:
            try:
                self.test(example)
            except Unsuited as reason:
                reasons.append(str(reason))
                return False
            except Exception as error:
                failures.append((example, error))
                return True
            suited.append(True)
            return False

        settings = hypothesis.settings(
            max_examples=self.max_examples,
            deadline=None,
            database=None,
            suppress_health_check=list(hypothesis.HealthCheck),
            phases=[hypothesis.Phase.generate, hypothesis.Phase.shrink],
        )
        try:
            hypothesis.find(self.examples, fails, settings=settings, random=random.Random(0))
        except (hypothesis.errors.NoSuchExample, hypothesis.errors.Flaky):
            # A failure that does not repeat is still a failure.
            require(
                failures or suited or self.optional,
                f"{self!r}: every example was declined, so nothing was checked.{reasons[-1]} "
                f"{self.unsuited}".rstrip(),
            )
        if failures:
            example, error = failures[-1]
            detail = (
                error if isinstance(error, AssertionError) else f"{type(error).__name__}: {error}"
            )
            message = f"{self!r} breaks the guarantee that {self.guarantee}: {detail}"
            if self.unsuited and isinstance(error, AttributeError | TypeError):
                message += f"\n{self.unsuited}"
            if self.shown is not None:
                message += f"\nFalsifying example, shrunk: {self.shown(example)}"
            raise AssertionError(message) from error


def run_all(checks: Iterable[Check]) -> None:
    """Run checks in turn, up to the first that fails."""
    for check in checks:
        check()
