"""The project's folders, and the examples in its pages."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
STORED = ROOT / "tests" / "stored"


def blocks(page, language):
    text = page.read_text(encoding="utf-8")
    return re.findall(rf"(?<!<!-- not run -->\n)```{language}\n(.*?)```", text, re.DOTALL)
