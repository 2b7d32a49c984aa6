"""Write docs/reference.md from the docstrings of the public names."""

import enum
import functools
import inspect
import re
import textwrap
from pathlib import Path

import attrs

import oedsur as od
import oedsur.sklearn

ROOT = Path(__file__).parents[1]
SECTIONS = {
    "Solve": "design score verify curve estimate fit Problem Scenarios Rules Constraint Linear",
    "Results": "Design Certificate Score Tour Curve Estimate Fit Relaxation Status BoundKind "
    "Progress",
    "Domains": "Domain Box Points Region Mesh Graph",
    "Kernels": "Kernel UnitGravity Gravity Blur",
    "Priors": "Prior White Exponential Matern SquaredExponential Spherical GraphMatern Flat "
    "Precision Root",
    "Shared errors": "Offsets Regional",
    "Criteria": "Criterion AOptimal DOptimal EOptimal GOptimal IOptimal",
    "Relaxers": "Relaxer InteriorPoint ProjectedGradient Riemannian Bound Task Objective",
    "Rounding": "sum_up Rounding SumUp Threshold ErrorDiffusion Decomposition Partition "
    "RowWise BlockGrid Hilbert Bisection compare summarise",
    "Searches": "Search Swap Tabu Anneal",
    "Files": "read_table read_matrix read_polygons read_lines read_raster read_pest load Record",
    "Names": "plugins register",
    "Errors": "OedsurError InputError InfeasibleError LimitError StrategyError",
}
#: These classes have further members for the package's own use. Only the listed ones are public.
ONLY = {
    "Problem": "from_kernel from_field from_matrix from_samples weighted solves",
    "Design": "n rms_sd baseline_rms_sd bound_rms_sd held_out_sd forecasts ranking losses "
    "references certificate tour labels to_frame save",
    "Constraint": "violation",
    "Task": "objective n expired",
    "Objective": "size value gradient hessian hessian_product of_design",
} | dict.fromkeys(["Scenarios", "Rules", "Linear", "Precision", "Root"], "")
MODULES = {"Pictures": od.plot, "scikit-learn": oedsur.sklearn, "The conformance kit": od.testing}
HEAD = """# Reference

`docs/reference.py` writes this page from the docstrings. For the commands, run
`oedsur COMMAND --help`. Names are those of `oedsur`, unless they begin with a module's."""


def prose(item):
    """Its own docstring as Markdown: the entries of a section such as Args become a list, and
    the examples become blocks of code."""
    text = re.sub("(?<!`)``(?!`)", "`", inspect.cleandoc(item.__doc__ or ""))
    text, _, examples = text.partition("\n\nExamples:\n")
    blocks = text.replace("```python", "```text").split("\n\n")
    for number, block in enumerate(blocks):
        title, _, body = block.partition(":\n")
        if title.partition(" (")[0] in ("Args", "Attributes", "Raises"):
            body = re.sub(r"^ {4}([\w*]+):", r"- `\1`:", body, flags=re.MULTILINE)
            blocks[number] = f"{title}:\n\n{body.replace(8 * ' ', '  ')}"
        elif title == "Returns":
            blocks[number] = f"Returns: {textwrap.dedent(body)}"
    for block in filter(None, textwrap.dedent(examples).split("\n\n")):
        blocks.append(f"```text\n{block}\n```" if block.startswith(">>>") else block)
    return "\n\n".join(blocks)


def signature(name, function):
    """With the types as the source writes them."""
    stated, parts = inspect.signature(function), []
    for each in stated.parameters.values():
        if each.name in ("self", "cls") or each.name.startswith("_"):
            continue
        stars = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "")
        if each.kind is each.KEYWORD_ONLY and not any(part[0] == "*" for part in parts):
            parts.append("*")
        typed = f": {each.annotation}" if isinstance(each.annotation, str) else ""
        typed = ": Design" if typed == ": Plan" else typed  # Users only meet that subclass.
        plain = isinstance(each.default, str | int | float | tuple | None)
        default = (
            f" = {each.default!r}" if plain else "" if each.default is each.empty else " = ..."
        )
        parts.append(
            stars + each.name + typed + (default if typed else default.replace(" = ", "="))
        )
    returns = stated.return_annotation
    result = f" -> {returns}" if isinstance(returns, str) and returns != "None" else ""
    if len(line := f"{name}({', '.join(parts)}){result}") > 100:
        line = f"{name}(\n" + "".join(f"    {part},\n" for part in parts) + f"){result}"
    return f"```text\n{line}\n```"


def shown(cls):
    """The names of the methods and properties that the reference shows."""
    if cls.__name__ in ONLY:
        return ONLY[cls.__name__].split()
    own = {name: getattr(cls, name) for name in vars(cls) if name[0] != "_" or name == "__call__"}
    kinds = property | functools.cached_property
    return [
        k for k, m in own.items() if (isinstance(m, kinds) or inspect.isroutine(m)) and m.__doc__
    ]


def members(cls):
    """The public members, and of an enumeration its values."""
    if issubclass(cls, enum.Enum):
        yield "One of " + ", ".join(f'`"{each.value}"`' for each in cls) + "."
        return
    for name in shown(cls):
        if inspect.isroutine(member := getattr(cls, name)) and callable(member):
            yield from (signature(f"{cls.__name__}.{name}", member), prose(member))
        else:
            yield f"`{cls.__name__}.{name}`: {prose(member)}"


def is_built_by_users(cls):
    """Results and tasks are only ever handed out."""
    handed = [*SECTIONS["Results"].split(), "Problem", "Task", "Objective", "Record"]
    return cls.__name__ not in handed and (attrs.has(cls) or "__init__" in vars(cls))


def entry(module, name):
    item, label = getattr(module, name), f"{module.__name__}.{name}"
    name = label.removeprefix("oedsur.")
    yield f"### {name}"
    if inspect.isclass(item):
        yield signature(name, item.__init__) if is_built_by_users(item) else ""
        yield from (prose(item), *members(item))
    else:
        yield from (signature(name, item), prose(item))


def page():
    listed = {title: (od, names.split()) for title, names in SECTIONS.items()}
    named = {name for _, names in listed.values() for name in names}
    assert named == set(od.__all__) - {"__version__", "plot", "testing"}, "Mend SECTIONS."
    listed |= {title: (module, module.__all__) for title, module in MODULES.items()}
    blocks = [HEAD]
    for title, (module, names) in listed.items():
        blocks += [f"## {title}", *(block for name in names for block in entry(module, name))]
    return "\n\n".join(filter(None, blocks)) + "\n"


if __name__ == "__main__":
    (ROOT / "docs/reference.md").write_text(page(), "utf-8")
