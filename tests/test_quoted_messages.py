"""Users search the page on checks for the words of a message, so those must be the real words."""

import ast
import re

from manual import ROOT


def test_the_page_on_checks_quotes_messages_that_exist():
    texts = [
        node.value
        for path in ROOT.glob("oedsur/**/*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    ]
    source = "\n".join(texts)
    quoted = re.findall("“(.*?)”", (ROOT / "docs/checks.md").read_text("utf-8"))
    assert len(quoted) > 30
    assert not [words for words in quoted if words not in source]
