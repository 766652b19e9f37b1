"""What scorecards say, as rows of data, tables and sentences. Every output is made from these."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import PurePath
from statistics import median
from typing import Any

from ecgbio._report.tables import UNAVAILABLE, Table, percent
from ecgbio._scorecard.cards import METRICS, Card, Figure
from ecgbio._scorecard.standings import Place, Standings, probe_ms, template_values
from ecgbio._scorecard.tasks import OVERALL
from ecgbio._types.errors import listed

BEST_FEW = 3  # how many of the best other pipelines a new one is set beside
_WEAKEST_NAMED = 2  # how many of a pipeline's weakest tasks its summary names
_UNKNOWN_WEIGHTS = "weights that name no training data"
_MANY_REFUSALS = 0.05  # the shipped gate refuses under 1% of each task's probes


def rows(cards: Sequence[Card], standings: Standings) -> list[dict[str, Any]]:
    """Return a row of plain data for each pipeline and task."""
    tasks = [*standings.suite.tasks, OVERALL]
    return [_row(card, task, standings) for card in cards for task in tasks]


def _row(card: Card, task: str, standings: Standings) -> dict[str, Any]:
    figures = {metric: standings.figure(card, task, metric) for metric in METRICS}
    row: dict[str, Any] = {"pipeline": card.pipeline, "task": task}
    row |= {metric: figure.value if figure else None for metric, figure in figures.items()}
    for metric, figure in figures.items():
        low, high = figure.ci if figure and figure.ci else (None, None)
        row |= {f"{metric}_low": low, f"{metric}_high": high}
    place = standings.place(card, task)
    result = card.tasks.get(task)
    if task == OVERALL:
        milliseconds, size = probe_ms(card), template_values(card)
    elif result:
        milliseconds, size = result.probe_ms, result.template_values
    else:
        milliseconds, size = None, None
    unranked = card.unranked.get(task)
    if task == OVERALL and card.unranked:
        unranked = f"it is not ranked on {', '.join(card.unranked)}"
    return row | {
        "place": place.number if place else None,
        "ranked": len(standings.ranking(task)),
        "tied_with": [other.pipeline for other in place.tied] if place else None,
        "probe_ms": milliseconds,
        "template_values": size,
        "trained_on": trained_on(card),
        "back_end": card.back_end or None,
        "error": result.error if result and result.error else None,
        "unranked": unranked,
    }


def trained_on(card: Card) -> str:
    """Name the data sets that a pipeline learned from, and mark weights of unknown origin."""
    names = _data_names(card)
    if card.has_unknown_weights:
        names.append(_UNKNOWN_WEIGHTS)
    return ", ".join(names)


def _data_names(card: Card) -> list[str]:
    """Return the names of the training data, without their parameters or their folders."""
    names = (PurePath(name).name.partition(":")[0] for name in card.trained_on)
    return list(dict.fromkeys(names))


def grouped(reasons: Mapping[str, str]) -> dict[str, str]:
    """Turn a text for each task into each distinct text, with the names of its tasks."""
    tasks: dict[str, list[str]] = {}
    for task, reason in reasons.items():
        if reason:
            tasks.setdefault(reason, []).append(task)
    return {reason: ", ".join(names) for reason, names in tasks.items()}


def warnings(cards: Sequence[Card]) -> list[str]:
    """Return what qualifies these pipelines' own figures."""
    return [f"{card.pipeline} {text}" for card in cards for text in _warnings(card)]


def _warnings(card: Card) -> Iterator[str]:
    for reason, tasks in grouped(card.unranked).items():
        yield f"is not ranked on {tasks}, and so has no overall figure: {reason}"
    errors = {task: result.error for task, result in card.tasks.items()}
    for error, tasks in grouped(errors).items():
        yield f"failed on {tasks}, where every probe counts as an error: {error}"
    if card.has_unknown_weights:
        yield f"has {_UNKNOWN_WEIGHTS}, so it may have seen these people"
    for task, result in card.tasks.items():
        if result.failed_to_acquire > _MANY_REFUSALS * sum(result.probes):
            refused = f"{result.failed_to_acquire} of {sum(result.probes)} probes"
            yield f"refused {refused} on {task}, which count as errors"
        for warning in result.warnings:
            yield f"on {task}: {warning}"


def caveats(standings: Standings) -> list[str]:
    """Return what qualifies the figures of every pipeline."""
    suite = standings.suite
    texts = [suite.caveat, *(task.caveat for task in suite.tasks.values())]
    return list(dict.fromkeys(filter(None, texts)))


def text_of(figure: Figure | None) -> str:
    """Return a figure in percent, with its interval."""
    return percent(figure.value, figure.ci) if figure else UNAVAILABLE


def places_tied(card: Card, place: Place, task: str, standings: Standings) -> str:
    """Return the range of places that cannot be told apart from a pipeline's, or "" if none."""
    if not place.tied:
        return ""
    numbers = [standings.number(other, task) for other in (card, place.tied[0], place.tied[-1])]
    low, high = min(numbers), max(numbers)
    return f"{low}–{high}" if low < high else str(low)


def of_pipeline(card: Card, standings: Standings) -> Table:
    """Return one pipeline's figures on each task, beside the best other pipeline's."""
    header = ["Task", "Rank-1 %", "Stranger EER %", "Place", "Tied places", "Best other, rank-1 %"]
    lines = []
    for task in [*standings.suite.tasks, OVERALL]:
        figures = [text_of(standings.figure(card, task, metric)) for metric in METRICS]
        standing = ["", ""]
        if place := standings.place(card, task):
            standing = [f"{place.number} of {place.of}", places_tied(card, place, task, standings)]
        lines.append([task, *figures, *standing, _best_other(card, task, standings)])
    title = f"{card.pipeline} on the scorecard, version {standings.suite.version}"
    return Table(title, header, lines, summary(card, standings))


def _best_other(card: Card, task: str, standings: Standings) -> str:
    for other in standings.ranking(task):
        if other is not card:
            return f"{other.pipeline} {percent(standings.value(other, task))}"
    return ""


def summary(card: Card, standings: Standings) -> list[str]:
    """Say where a pipeline stands, where it is weak, and what it is made of."""
    sentences = []
    if place := standings.place(card, OVERALL):
        sentences.append(f"{card.pipeline} stands at place {place.number} of {place.of} overall.")
        if place.tied:
            names = listed(other.pipeline for other in place.tied)
            sentences.append(f"A paired test cannot tell it apart from {names}.")
        elif place.of > 1:
            sentences.append("A paired test tells it apart from its neighbours.")
    sentences += _weakness(card, standings)
    if card.back_end:
        sentences.append(f"Its back end is {card.back_end}.")
    if card.trained_on:
        sentences.append(
            f"It was trained on {', '.join(_data_names(card))}, and is ranked only on people whom "
            "that training did not see."
        )
    milliseconds, size = probe_ms(card), template_values(card)
    if milliseconds is not None and size:
        sentences.append(f"A probe takes {milliseconds:.1f} ms, and a template {size:,} numbers.")
    return sentences


def _weakness(card: Card, standings: Standings) -> Iterator[str]:
    """Name the tasks on which a pipeline is furthest behind the best few others."""
    behind = {}
    for task, result in card.tasks.items():
        others = [other for other in standings.ranking(task) if other is not card]
        if best := [other.tasks[task].rank1.value for other in others[:BEST_FEW]]:
            behind[task] = median(best) - result.rank1.value
    weakest = sorted(behind, key=lambda task: behind[task], reverse=True)[:_WEAKEST_NAMED]
    gaps = [f"{task} ({100 * behind[task]:.1f} points)" for task in weakest if behind[task] > 0]
    if gaps:
        yield f"Its rank-1 is furthest behind the best few on {' and '.join(gaps)}."


def ranking(standings: Standings, cards: Sequence[Card]) -> Table:
    """Return a row for each of these pipelines, with its rank-1 on every task."""
    tasks = list(standings.suite.tasks)
    header = ["Place", "Pipeline", "Rank-1 %", "Stranger EER %", "Tied places", *tasks]
    header += ["Probe, ms", "Template, numbers", "Trained on"]
    lines = []
    for card in cards:
        place = standings.place(card, OVERALL)
        milliseconds, size = probe_ms(card), template_values(card)
        lines.append(
            [
                str(place.number) if place else "",
                card.pipeline,
                *(text_of(standings.figure(card, OVERALL, metric)) for metric in METRICS),
                places_tied(card, place, OVERALL, standings) if place else "",
                *(_on_task(card, task) for task in tasks),
                "" if milliseconds is None else f"{milliseconds:.1f}",
                f"{size:,}" if size else "",
                trained_on(card),
            ]
        )
    return Table(f"The scorecard, version {standings.suite.version}", header, lines)


def _on_task(card: Card, task: str) -> str:
    if task not in card.tasks:
        return UNAVAILABLE
    return "0.0 (failed)" if card.tasks[task].error else percent(card.tasks[task].rank1.value)
