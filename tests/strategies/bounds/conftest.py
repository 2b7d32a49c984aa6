import attrs
import pytest

from oedsur.solve.state import SolveState
from oedsur.support import registry


@pytest.fixture
def proofs(monkeypatch):
    """Every bound that a solve proves, before the result holds it to the design's value."""
    found, prove = [], SolveState.prove

    def spy(self, proof):
        found.append((proof.name, proof.value))
        prove(self, proof)

    monkeypatch.setattr(SolveState, "prove", spy)
    return found


@pytest.fixture
def tune(monkeypatch):
    """Gives every built-in bound those of some fields that it has, without naming it."""
    built_in = registry.built_in

    def tuned(bound, fields):
        own = attrs.fields_dict(type(bound))
        changes = {name: value for name, value in fields.items() if name in own}
        if "bounds" in own:
            changes["bounds"] = tuple(tuned(each, fields) for each in bound.bounds)
        return attrs.evolve(bound, **changes)

    def with_fields(**fields):
        def all_tuned(kind):
            return [tuned(x, fields) if kind == "bound" else x for x in built_in(kind)]

        monkeypatch.setattr(registry, "built_in", all_tuned)

    return with_fields
