"""People who must stay on one side of every division, such as twins or one person's two names.

The attribute `group` says who they are. People with the same value form a group, and a value that
is a subject's name brings that subject into it.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from ecgbio._data.data_sets import DataSet
from ecgbio._data.names import canonical
from ecgbio._plugins.weights import person_id
from ecgbio._types.array_likes import as_text

COLUMN = "group"


class Link(NamedTuple):
    """A subject's name, and a value that one of their recordings has in the column."""

    subject: str
    value: str


def groups_of(sets: Sequence[DataSet]) -> dict[int, int]:
    """Return a number for each person that is equal within a group, by the person's `person_id`.

    The number is the `person_id` of the group's first member. People without a group may be left
    out. A group can span the data sets in which equal names mean one person.
    """
    links_by_set = [(data, _links(data)) for data in sets]
    links_by_set = [(data, links) for data, links in links_by_set if _keeps_together(data, links)]
    if not links_by_set:
        return {}
    from scipy.cluster.hierarchy import DisjointSet

    joined = DisjointSet()  # holds both people and the values that join them
    people = []
    for data, links in links_by_set:
        values_name_subjects = not _are_group_numbers(links)
        grouped = {link.subject for link in links}
        for subject, value in links:
            group = data.namespace, value
            members = [person_id(data.namespace, subject)]
            if values_name_subjects or value not in grouped:
                members.append(person_id(data.namespace, value))
            joined.add(group)
            for member in members:
                joined.add(member)
                joined.merge(member, group)
            people += members
    first_members: dict[object, int] = {}
    numbers = {}
    for person in people:
        numbers[person] = first_members.setdefault(joined[person], person)
    return numbers


def groups_by_subject(data: DataSet, groups: Mapping[int, int]) -> dict[str, str]:
    """Return, for a data set's subjects, the first name of their group among those subjects."""
    if not groups:
        return {}
    first_names: dict[int, str] = {}
    names = {}
    for subject in sorted({entry.subject for entry in data.entries}):
        person = person_id(data.namespace, subject)
        group = groups.get(person, person)
        names[subject] = first_names.setdefault(group, subject)
    return names


def gathered(people: Iterable[str], groups: Mapping[str, str]) -> list[list[str]]:
    """Return the members of each group among some people, in the order that they first appear."""
    members: dict[str, list[str]] = {}
    for person in people:
        members.setdefault(groups.get(person, person), []).append(person)
    return list(members.values())


def category_warnings(sets: Iterable[DataSet]) -> list[str]:
    """Warn of each data set whose column `group` is taken for a category."""
    warnings = []
    for data in sets:
        links = _links(data)
        if links and not _keeps_together(data, links):
            warnings.append(
                f"{data.name}: the column {COLUMN} has so few values that it is taken for a "
                "category, and keeps nobody together; to keep people together, give them the name "
                "of one of them, and to keep a category, rename the column"
            )
    return warnings


def _links(data: DataSet) -> list[Link]:
    """Return each distinct link. A value that names a subject is spelled as that subject is."""
    pairs = []
    for entry in data.entries:
        if value := as_text(entry.attributes.get(COLUMN)):
            pairs.append((entry.subject, canonical(value)))
    if not pairs:
        return []
    subject_for = {canonical(entry.subject): entry.subject for entry in data.entries}
    links = (Link(subject, subject_for.get(value, value)) for subject, value in pairs)
    return list(dict.fromkeys(links))


def _keeps_together(data: DataSet, links: Sequence[Link]) -> bool:
    """Tell groups from a category, such as patient and control, which has few large values."""
    if not links:
        return False
    values = {link.value for link in links}
    named_after_a_member = sum(link.subject == link.value for link in links)
    if 2 * named_after_a_member > len(values):  # as an audit writes them
        return True
    subjects = {entry.subject for entry in data.entries}
    ungrouped = subjects - {link.subject for link in links}
    n_groups = len(values) + len(ungrouped)
    mean_size = len(links) / len(values)
    return n_groups >= mean_size


def _are_group_numbers(links: Sequence[Link]) -> bool:
    """Tell whether the values number the groups, so that group 3 need not hold the subject 3."""
    sizes = Counter(link.value for link in links)
    return all(value.isdecimal() for value in sizes) and max(sizes.values()) > 1
