"""Show a command's options in titled groups."""

from __future__ import annotations

import click

_GROUPS = {
    "Candidates": "cell grid every region bbox",
    "Reading files": "columns x y z id crs no_data skip_missing",
    "What is known": "prior precision trend covariate noise_sd existing existing_noise_sd "
    "value log trust_readings",
    "What is to be learnt": "target target_weight threshold field_only forecast",
    "Kernels, matrices and samples": "kernel sources pad matrix samples shrinkage pst potential",
    "Scenarios": "combine relative",
    "Rules and money": "include exclude min_spacing existing_spacing cost budget sensor together "
    "groups at_least at_most repeats",
    "The search": "criterion effort exact tolerance time_limit relaxer rounding decomposition "
    "search seed",
    "Results": "output overwrite report start distances thin closed title units json",
    "Running": "config threads scheduler verbose",
}


class Command(click.Command):
    """Options that no group has are the command's own, and come first."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = (each for each in self.get_params(ctx) if isinstance(each, click.Option))
        left = {each.name: found for each in options if (found := each.get_help_record(ctx))}
        groups = {
            title: [left.pop(name) for name in names.split() if name in left]
            for title, names in _GROUPS.items()
        }
        for title, records in ({"Options": list(left.values())} | groups).items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)
