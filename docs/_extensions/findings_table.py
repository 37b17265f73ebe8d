"""The directive ``findings-table``: the package's catalogue of findings, as a table."""

from itertools import groupby
from string import Formatter

from docutils.parsers.rst.directives.tables import ListTable
from docutils.statemachine import StringList

from elephant_spikising.core import catalogue
from elephant_spikising.core.findings import Notice
from elephant_spikising.core.messages import phrase


class Blank:
    """Stands for any value of a message."""

    def __format__(self, form):
        return "…"

    def __repr__(self):
        return "…"


def shown(template):
    names = {field for _, field, *_ in Formatter().parse(template) if field}
    blanks = dict.fromkeys(filter(str.isidentifier, names - {"to_spiketrains"}), Blank())
    return phrase(template.replace("{units}", "*Units*"), **blanks)


class FindingsTable(ListTable):
    def run(self):
        notices = (each for each in vars(catalogue).values() if isinstance(each, Notice))
        lines = ["* - Kind", "  - Message"]
        for kind, group in groupby(sorted(notices, key=lambda x: x.kind), lambda x: x.kind):
            lines += [f"* - ``{kind}``", "  -"]
            for notice in group:
                lines += [f"    {shown(f'{notice.message} {notice.remedy}'.strip())}", ""]
        self.content = StringList(lines, source=catalogue.__file__)
        self.options = {"header-rows": 1, "widths": [25, 75]}
        return super().run()


def setup(app):
    app.add_directive("findings-table", FindingsTable)
    return {"parallel_read_safe": True}
