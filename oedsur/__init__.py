"""Optimal experimental design: where to put n sensors, and how close to the best that is.

The public names are those of `oedsur.api`, with `compare` and `summarise`, and the modules `plot`
and `testing`. They are imported when one is first used, so that a part of the framework can be
imported alone.
"""

import importlib
from typing import TYPE_CHECKING, Any

from oedsur.support.version import __version__ as __version__

if TYPE_CHECKING:
    from oedsur import plot as plot
    from oedsur import testing as testing
    from oedsur.api import *  # noqa: F403
    from oedsur.research.comparison import compare as compare
    from oedsur.research.comparison import summarise as summarise
else:

    def __getattr__(name: str) -> Any:
        if "__all__" not in globals() and (name == "__all__" or not name.startswith("_")):
            homes = map(importlib.import_module, ["oedsur.api", "oedsur.research.comparison"])
            public = {each: getattr(home, each) for home in homes for each in home.__all__}
            globals().update(public, __all__=[*public, "__version__"])
        # These come after the api, so that all threads import its modules in one order.
        if name in ("plot", "testing"):
            return importlib.import_module(f"oedsur.{name}")
        if name not in globals():
            raise AttributeError(f"module 'oedsur' has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return [*__getattr__("__all__"), "plot", "testing"]
