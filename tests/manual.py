"""Run the examples of a manual's page, and hold its blocks of `output` against what they print."""

import os
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r'^```(\w+)(?: title="(.*?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)


def pages_of(root):
    return [
        root / "README.md",
        *sorted([*root.glob("docs/*.md"), *root.glob("plugins/*/README.md")]),
    ]


def script_of(page):
    """The page as one Python program: files are written, and commands run in a shell."""
    steps = ["import pathlib, subprocess, sys; sys.path.insert(0, '.')"]
    for language, title, code in BLOCK.findall(page.read_text()):
        if title:
            steps.append(f"pathlib.Path({title!r}).write_text({code!r})")
        elif language == "python":
            steps.append(code)
        elif language == "sh" and code.endswith("&& oedsur demo\n"):
            steps.append("subprocess.run(['oedsur', 'demo'], check=True)")
        elif language == "sh" and page.name != "README.md":
            # A plugin is installed into the folder, and not into the environment.
            code = code.replace(
                "pip install --no-deps .",
                f"{sys.executable} -m pip install -q --no-deps --target site .",
            )
            steps.append(f"subprocess.run(['bash', '-ec', {code!r}], check=True)")
        elif language == "sh" and page.parent.parent.name == "plugins":
            _installation, code = code.split("\n", 1)
            steps.append(f"subprocess.run(['bash', '-ec', {code!r}], check=True)")
    return "\n".join(steps) if len(steps) > 1 else None


def environment_with(*folders):
    """This environment's commands come first, and so do these folders, before this checkout."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return os.environ | {"PATH": path, "PYTHONPATH": os.pathsep.join(map(str, [*folders, ROOT]))}


def run_page(page, folder, *packages):
    ran = subprocess.run(
        [sys.executable, "-u", "-c", script_of(page)],
        cwd=folder,
        env=environment_with(folder / "site", *packages),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    assert ran.returncode == 0, f"{page.name}: {ran.stdout}"
    printed = wording(ran.stdout)
    for language, _, shown in BLOCK.findall(page.read_text()):
        for passage in shown.split("...") if language == "output" else ():
            assert wording(passage) in printed, f"{page.name} shows {passage}, not {ran.stdout}"


def wording(text):
    """The text without its numbers and its layout, which depend on the machine."""
    return " ".join(re.sub(r"[-+]?\d[\d,]*(\.\d+)?(e[-+]?\d+)?|[─━]+", "#", text).split())
