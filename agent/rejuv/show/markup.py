"""Text for HTML and SVG."""

import html
import re

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def escape(text: str) -> str:
    """Text that stays text, in an element or a quoted attribute."""
    return html.escape(_NOT_IN_XML.sub("\ufffd", text))
