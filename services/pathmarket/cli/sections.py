"""Help in sections, for commands with many flags."""

from typing import Any

from pathmarket.cli.failures import Command


class SectionedCommand(Command):
    """Lists each flag under the heading of its FlagGroup, if that has one."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        headings = getattr(self.callback, "headings", {})
        sections: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for param in self.get_params(ctx):
            if record := param.get_help_record(ctx):
                is_argument = param.param_type_name == "argument"
                heading = "Arguments" if is_argument else headings.get(param.name) or "Options"
                sections.setdefault(heading, []).append(record)
        for heading, records in sections.items():
            if records:
                with formatter.section(heading):
                    formatter.write_dl(records)
