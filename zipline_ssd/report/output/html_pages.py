"""Self-contained HTML pages from Jinja2 templates."""

from typing import Any

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from zipline_ssd.report.output.figures_as_text import number, percent
from zipline_ssd.strategy.ranking import MOST_SHOWN, sentence_of, the_others
from zipline_ssd.text import counted
from zipline_ssd.version import __version__


def render(package: str, template: str, **values: Any) -> str:
    """Fill ``template`` from the ``templates`` folder of ``package``, escaping every value.

    A template may extend ``base.html``, which has the blocks ``title`` and ``body``, and use the
    filters ``number``, ``percent`` and ``counted``. Save the result as UTF-8.
    """
    environment = Environment(
        loader=ChoiceLoader([PackageLoader(package), PackageLoader("zipline_ssd.report.output")]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=number, percent=percent, counted=counted)
    environment.globals.update(
        version=__version__, most_shown=MOST_SHOWN, the_others=the_others, sentence_of=sentence_of
    )
    page = environment.get_template(template).render(**values)
    # A folder's name may hold bytes that are no text, and UTF-8 could not store them.
    return page.encode("utf-8", "backslashreplace").decode("utf-8")
