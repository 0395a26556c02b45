"""Results as one HTML page that needs no other file, no script and no network."""

import io
import warnings
from base64 import b64encode
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from megbci_gui import __version__
from megbci_gui.analysis.result import STYLE, Result

# The start of every report, by which an earlier one is told from any other file.
SIGNATURE = "<!DOCTYPE html>\n<!-- megbci report -->"
_PAGE_INCHES = 10


@dataclass(frozen=True)
class Section:
    result: Result
    image: str | None  # a data URI

    @classmethod
    def of(cls, result: Result) -> "Section":
        """A result, with its figure drawn."""
        return cls(result, _image(result) if result.plot else None)


def render(
    title: str, subtitle: str, simulated: bool, problems: Sequence[str], sections: Sequence[Section]
) -> str:
    """The report as one HTML page, with all text escaped."""
    environment = Environment(
        loader=PackageLoader(__package__, "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["data_uri"] = _data_uri
    body = environment.get_template("page.html").render(
        title=title,
        subtitle=subtitle,
        simulated=simulated,
        problems=problems,
        sections=sections,
        footer=f"Written by megbci {__version__}, {datetime.now().astimezone():%Y-%m-%d %H:%M %Z}.",
    )
    return f"{SIGNATURE}\n{body}\n"


def _image(result: Result) -> str:
    file = io.BytesIO()
    with rc_context(STYLE | {"svg.fonttype": "none"}), warnings.catch_warnings():
        # The browser sets the text, in fonts that have the signs that matplotlib's own lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure((_PAGE_INCHES, result.height))
        result.draw(figure)
        # Laid out here, because savefig would draw everything twice to do it.
        ConstrainedLayoutEngine().execute(figure)
        figure.set_layout_engine(None)
        figure.savefig(file, format="svg", dpi=72, metadata=dict.fromkeys(("Date", "Creator")))
    return _data_uri(file.getvalue(), "image/svg+xml")


def _data_uri(content: bytes, kind: str) -> str:
    return f"data:{kind};base64,{b64encode(content).decode()}"
