"""The manual quotes real messages, and its links lead somewhere."""

import ast
import re


def test_troubleshooting_quotes_messages_that_exist(root):
    trees = (ast.parse(path.read_bytes()) for path in root.glob("JointPriorSegmentation/**/*.py"))
    nodes = (node for tree in trees for node in ast.walk(tree))
    texts = "\n".join(str(node.value) for node in nodes if isinstance(node, ast.Constant))
    page = (root / "docs" / "troubleshooting.md").read_text(encoding="utf-8")
    quoted = re.findall(r"^\| `(.+?)` \|", page, re.MULTILINE)
    assert quoted and [message for message in quoted if message not in texts] == []


def test_links_between_pages_resolve(root):
    broken = [
        f"{page.name}: {target}"
        for page in [*root.glob("*.md"), *root.glob("docs/*.md")]
        for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text(encoding="utf-8"))
        if not (page.parent / target).exists()
    ]
    assert broken == []
