"""A prior's options under the names that variograms and other libraries give them."""

import pytest

import oedsur as od


@pytest.mark.parametrize(
    ("prior", "advice"),
    [
        ("exponential:sd=1,range=200m", "length: gstat's range as it is, or a third of a"),
        ("spherical:sd=1,range=200m", "length: the range as it is"),
        ("exponential:sill=1,length=2,nugget=0.1", r"√\(sill - nugget\).*square root, as noise_sd"),
        ("matern:psill=2,length=2,kappa=1", "square root as sd. For kappa, give nu"),
        ("gaussian:sd=1,length=2", "squared-exponential"),
        ("exponential:sd=1,lenght=2", "Did you mean 'length'"),
    ],
)
def test_the_error_gives_our_name_and_the_conversion(prior, advice):
    with pytest.raises(od.InputError, match=advice):
        od.Problem.from_field(prior, od.Box((2, 2)))
