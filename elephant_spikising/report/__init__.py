"""A result as one HTML page. `figures` draws, `tables` and `methods` word, `page.html` lays out."""

from __future__ import annotations

import os
from importlib.resources import files
from typing import Any

from ..core.atomic import atomic_write
from ..core.extras import require
from ..result.connectivity import Connectivity, check_result


def write_report(
    connectivity: Connectivity,
    path: str | os.PathLike[str],
    *,
    spiketrains: Any = None,
    title: str = "Connectivity report",
    n_jobs: int | None = None,
) -> None:
    """Write a result as one HTML file, which needs no network and holds no script.

    It shows what was read and the findings, the synapses with their correlograms, the effective
    couplings, the units, the diagnostics, and a Methods paragraph. It needs the ``plot`` extra.

    Parameters
    ----------
    connectivity : Connectivity
    path : str or path-like
        A file of that name is replaced, but only once the new one is complete.
    spiketrains : optional
        What was analysed. With it, the report adds the latent states and the goodness of fit.
    title : str
        The heading, such as the recording's name.
    n_jobs : int, optional
        The number of threads; by default, one per core.
    """
    check_result(connectivity)
    require_libraries()
    import jinja2

    from . import figures, methods, tables

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    source = files(__name__)
    template = environment.from_string((source / "page.html").read_text(encoding="utf-8"))
    with atomic_write(path) as file:
        page = template.render(
            title=title,
            style=(source / "page.css").read_text(encoding="utf-8"),
            result=connectivity,
            facts=tables.facts(connectivity),
            edges=tables.edges(connectivity),
            units=tables.units(connectivity),
            settings=tables.settings(connectivity),
            figures=figures.draw(connectivity, spiketrains, n_jobs),
            methods=methods.paragraph(connectivity),
            references=methods.references(connectivity),
        )
        file.write(page.encode(errors="backslashreplace"))


def require_libraries(alternative: str = "") -> None:
    """Fail now, with the remedy, if a report could not be made later."""
    for module in ("jinja2", "matplotlib", "networkx"):
        require(module, "plot", "The report", alternative)
