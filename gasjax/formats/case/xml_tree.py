"""Reading XML within the limits on size, and without expanding entities."""

import io
import re
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from gasjax.errors import InputError
from gasjax.formats.files import PathLike, read_text, too_deep
from gasjax.schema.sizes import MAX_ELEMENTS, MAX_NESTING


def read_tree(path: PathLike, notes: list[str]) -> Element:
    """The file's tree, with the namespaces taken off its tags."""
    # The text is decoded already, so the declaration has done its job.
    text = re.sub(r"\A(\s*)<\?xml[^>]*\?>", r"\1", read_text(path, notes=notes))
    depth = count = 0
    try:
        for event, element in iterparse(io.StringIO(text), events=("start", "end")):
            if event == "end":
                depth -= 1
                continue
            depth, count = depth + 1, count + 1
            element.tag = element.tag.rpartition("}")[2]
            if depth > MAX_NESTING:
                raise too_deep(path)
            if count > 10 * MAX_ELEMENTS:
                raise InputError(
                    f"{path}: has more than the {10 * MAX_ELEMENTS} tags that gasjax reads"
                )
    except ParseError as error:
        raise InputError(f"{path}: is not valid XML: {error}") from None
    except DefusedXmlException:
        raise InputError(
            f"{path}: declares XML entities, which are not expanded; remove them"
        ) from None
    return element
