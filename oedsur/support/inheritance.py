"""What a subclass may keep of its parent's promises."""


def is_built_in(cls: type) -> bool:
    """Whether this very class is part of oedsur. A user's subclass of one is not."""
    return cls.__module__.startswith("oedsur.")


def owner(cls: type, name: str) -> type:
    """The class that `cls` takes an attribute from; `object` if it has none of this name."""
    return next((base for base in cls.__mro__ if name in vars(base)), object)


def is_outdated(cls: type, shortcut: str, definition: str) -> bool:
    """Whether `cls` inherits a shortcut that was written for a definition which it replaces.

    A user's class that gives a shortcut and leaves the definition open speaks for its subclasses.
    """
    giver, definer = owner(cls, shortcut), owner(cls, definition)
    if is_built_in(definer) or cls.__mro__.index(definer) >= cls.__mro__.index(giver):
        return False
    known = getattr(giver, definition) if owner(giver, definition) is not object else None
    left_open = known is None or getattr(known, "__isabstractmethod__", False)
    return is_built_in(giver) or not left_open
