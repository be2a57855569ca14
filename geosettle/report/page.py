"""The parts of a report, and the one page that holds them.

A plain `str` is always escaped by the template, so users' text can go in any field.
"""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import jinja2
from markupsafe import Markup, escape

from geosettle._version import __version__
from geosettle.io.folders import Staging
from geosettle.notices import Notice, notices_of

REPORT = "report.html"
MOST_ROWS = 100

Tone = Literal["good", "caution", "bad", "plain"]


@dataclass(frozen=True)
class Listing:
    """The first `words` columns are text, and the rest numbers. `total` counts rows not given."""

    head: Sequence[str]
    rows: Sequence[Sequence[str]]
    words: int = 1
    total: int = 0

    @classmethod
    def of(cls, columns: Mapping[str, Iterable[str]], words: int = 1, total: int = 0) -> "Listing":
        """From columns by their headings."""
        return cls([*columns], [*zip(*columns.values(), strict=True)][:MOST_ROWS], words, total)


@dataclass(frozen=True)
class Figure:
    """A drawing with a title and a caption."""

    title: str
    svg: Markup
    caption: str = ""


@dataclass(frozen=True)
class Gallery:
    """Figures side by side, under a key of (the style of a mark, its meaning)."""

    figures: Sequence[Figure]
    columns: int = 2
    key: Sequence[tuple[str, str]] = ()


@dataclass(frozen=True)
class Facts:
    """Names and their values, of which those that are empty are left out."""

    values: Mapping[str, object]


@dataclass(frozen=True)
class Heading:
    """A heading inside a section."""

    text: str


@dataclass(frozen=True)
class Bullets:
    """A list of sentences, which is left out if there are none."""

    items: Sequence[str]


Block = str | Listing | Gallery | Facts | Heading | Bullets


@dataclass(frozen=True)
class Section:
    """A part of the page, which is left out if it has no blocks."""

    anchor: str
    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Card:
    """One headline figure."""

    label: str
    value: str
    note: str
    tone: Tone = "plain"


@dataclass(frozen=True)
class Finding:
    """A conclusion in a few words, and its grounds."""

    tone: Tone
    lead: str
    grounds: str = ""

    def __str__(self) -> str:
        return f"{self.lead} {self.grounds}".strip().replace("\u00a0", " ")


@dataclass(frozen=True)
class FirstPage:
    """What a reader who stops after the first page should know. The `lead` comes before all."""

    headline: str
    cards: Sequence[Card]
    findings: Sequence[Finding]
    attention: Sequence[str]
    blocks: Sequence[Block] = ()
    title_block: Sequence[tuple[str, str]] = ()
    lead: Sequence[Block | Finding] = ()

    def heeding(self, notices: Iterable[Notice]) -> "FirstPage":
        """The page with no good verdict, if a notice says that the result is not to be used."""
        if not (reasons := [notice for notice in notices if notice.level == "unusable"]):
            return self
        return replace(
            self,
            headline=f"This result is not to be used. {self.headline}",
            cards=[replace(c, tone="plain") if c.tone == "good" else c for c in self.cards],
            findings=[finding for finding in self.findings if finding.tone != "good"],
            attention=[text for text in self.attention if text not in reasons],
            lead=[
                *(Finding("bad", "Not to be used.", str(reason)) for reason in reasons),
                *(one for one in self.lead if getattr(one, "tone", "") != "good"),
            ],
        )


def _prose(text: str) -> Markup:
    """Escaped text in which no line breaks inside a date."""
    return Markup(re.sub(r"\b\d{4}-\d\d-\d\d\b", r"<time>\g<0></time>", str(escape(text))))


def write_page(
    staging: Staging,
    title: str,
    subtitle: str,
    first: FirstPage,
    sections: Sequence[Section],
    retell: Callable[[str], str],
) -> None:
    """Add ``report.html`` to a staged result. `retell` may change each plain text's words."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("geosettle.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: retell(value) if type(value) is str else value,
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    environment.filters["prose"] = lambda text: _prose(retell(text))
    text = environment.get_template("page.html").render(
        title=title,
        subtitle=subtitle,
        first=first.heeding(notices_of(staging.summary)),
        sections=[section for section in sections if section.blocks],
        version=__version__,
    )
    # A file's name may hold bytes that are no text at all.
    (staging.path / REPORT).write_bytes(text.encode("utf-8", errors="replace"))
