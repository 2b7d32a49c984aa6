import pytest

from oedsur.solve.state import SolveState


@pytest.fixture
def proofs(monkeypatch):
    """Every bound that a solve proves, before the result holds it to the design's value."""
    found, criteria, prove = [], [], SolveState.prove

    def spy(self, proof):
        # A solve under E makes a design under A on its way, whose bounds are on another scale.
        criteria[:] = criteria if found else [self.settings.criterion]
        if self.settings.criterion in criteria:
            found.append((proof.name, proof.value))
        prove(self, proof)

    monkeypatch.setattr(SolveState, "prove", spy)
    return found
