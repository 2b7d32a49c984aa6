import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def sites(tmp_path, monkeypatch):
    """An empty working folder with sites.csv: 30 named sites in the Netherlands."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"id": [f"{k:03}" for k in range(30)]})
    table[["x", "y"]] = (rng.random((30, 2)) * 1000 + [180_000, 330_000]).round(2)
    table = table.assign(cost=rng.integers(1, 5, 30), zone=list("abc") * 10, sd=0.2)
    table.to_csv("sites.csv", index=False)
    return table
