"""What mkdocs does for this manual: formulas as MathML, and the reference from the docstrings."""

import importlib
import re
from html import unescape
from typing import Any

from latex2mathml.converter import convert
from mkdocs.exceptions import PluginError

_FETCHED = re.compile(r"""<(?:script|img|link)\b[^>]*\b(?:src|href)=["'](?:https?:)?//[^"']*""")


def on_page_markdown(markdown: str, **_: Any) -> str:
    return re.sub(r"<!-- reference: (\S+) (.*?) -->", _reference, markdown, flags=re.S)


def on_page_content(html: str, **_: Any) -> str:
    """Formulas are written as GitHub reads them, so they show there too."""
    block = r'<pre[^>]*><code class="language-math">(.*?)</code></pre>'
    html = re.sub(
        block, lambda m: f"<p>{convert(unescape(m[1]), display='block')}</p>", html, flags=re.S
    )
    return re.sub(r"\$<code>(.*?)</code>\$", lambda m: convert(unescape(m[1])), html)


def on_post_page(html: str, page: Any, **_: Any) -> None:
    if fetched := _FETCHED.search(html):
        raise PluginError(f"{page.file.src_uri} would not read offline: {fetched[0]}")


def _reference(match: re.Match[str]) -> str:
    """The names that follow the module, or with `*` all of it."""
    module, names = importlib.import_module(match[1]), match[2].split()
    return "\n\n".join(_entry(module, name) for name in (module.__all__ if "*" in names else names))


def _entry(module: Any, name: str) -> str:
    member = getattr(module, name)
    if not callable(member):
        return f"### {name}\n\n`{member!r}`"
    options = {"heading_level": "3"}
    keys = getattr(member, "model_fields", {})
    if keys:  # their descriptions are those of the JSON Schema
        options["filters"] = repr(["!^_", "!^model_", f"!^({'|'.join(keys)})$"])
    lines = [f"::: {member.__module__}.{member.__qualname__}", "    options:"]
    lines += [f"      {option}: {value}" for option, value in options.items()]
    if keys:
        lines += ["", "| keyword | meaning |", "|---|---|"]
        lines += [f"| `{key}` | {field.description} |" for key, field in keys.items()]
    return "\n".join(lines)
