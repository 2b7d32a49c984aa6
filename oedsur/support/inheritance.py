"""Detect an inherited shortcut that may be wrong, because a subclass changed the definition."""


def is_built_in(cls: type) -> bool:
    """Whether this very class is part of oedsur. A user's subclass of one is not."""
    return cls.__module__.startswith("oedsur.")


def owner(cls: type, name: str) -> type:
    """The class that `cls` takes an attribute from; `object` if it has none of this name."""
    return next((base for base in cls.__mro__ if name in vars(base)), object)


def is_outdated(cls: type, shortcut: str, definition: str) -> bool:
    """Whether `cls` overrides the method `definition`, but inherits a `shortcut` for the old one.

    For example, a subclass of a built-in prior overrides `covariance` and inherits `variance`. A
    shortcut is still trusted if it comes from a user's class that leaves the definition abstract or
    absent, since it was then written for the subclasses.
    """
    giver, definer = owner(cls, shortcut), owner(cls, definition)
    if is_built_in(definer) or cls.__mro__.index(definer) >= cls.__mro__.index(giver):
        return False
    known = getattr(giver, definition) if owner(giver, definition) is not object else None
    left_open = known is None or getattr(known, "__isabstractmethod__", False)
    return is_built_in(giver) or not left_open
