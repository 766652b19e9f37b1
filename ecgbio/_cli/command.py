"""A command that never drops a repeated option's value silently."""

from typing import Any

from typer.core import TyperCommand, TyperOption

from ecgbio._types.errors import EcgbioError


class Command(TyperCommand):
    """Refuses two values for an option that takes one. Typer alone would keep the last."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        args = with_train_repeated(args)
        options = [option for option in self.params if isinstance(option, TyperOption)]
        takes_value = {name: o for o in options if not o.is_flag for name in o.opts}
        given: dict[str, str] = {}
        words = iter(args[: args.index("--")] if "--" in args else args)
        for word in words:
            name, joined, value = word.partition("=")
            if name not in takes_value:
                continue
            value = value if joined else next(words, "")
            if not takes_value[name].multiple and given.setdefault(name, value) != value:
                remedy = "use --seeds N to try several" if name == "--seed" else "give it once"
                raise EcgbioError(
                    f"{name} takes one value, but is given as {given[name]} and as {value}; "
                    + (remedy if "--seeds" in takes_value else "give it once")
                )
        return super().parse_args(ctx, args)


def with_train_repeated(words: list[str]) -> list[str]:
    """Rewrite `--train a b` as `--train a --train b`, the only form that typer parses."""
    rewritten: list[str] = []
    for word in words:
        before, last = ["", "", *rewritten][-2:]
        if (before == "--train" or last.startswith("--train=")) and not word.startswith("-"):
            rewritten.append("--train")
        rewritten.append(word)
    return rewritten
