import pytest

from oedsur.planning.state import SolveState


@pytest.fixture
def proofs(monkeypatch):
    """Every bound that a solve proves, before the result holds it to the design's value."""
    found, prove = [], SolveState.prove

    def spy(self, proof):
        found.append((proof.name, proof.value))
        prove(self, proof)

    monkeypatch.setattr(SolveState, "prove", spy)
    return found
