"""A comparison on one data set: who is tested, who is trained on, and the order of the work."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property, partial

from ecgbio._data.data_sets import DataSet
from ecgbio._data.groups import COLUMN, category_warnings, groups_by_subject, groups_of
from ecgbio._data.source import Entry
from ecgbio._harness import leakage
from ecgbio._harness.design import Design
from ecgbio._harness.planning.folds import Group, deal
from ecgbio._harness.planning.protocols import PROTOCOLS
from ecgbio._harness.planning.selection import Grouping, Selection
from ecgbio._harness.planning.splits import Item, ItemSplit
from ecgbio._harness.planning.trials import Trial, plan, splits_of
from ecgbio._harness.running.people import PeopleUnderTest
from ecgbio._harness.running.sameness_search import AUDIT_PIPELINE, QUICKLY, people_of
from ecgbio._harness.running.session import SaveScores, Session
from ecgbio._harness.running.tuning import tune
from ecgbio._harness.shortfalls import shortfalls
from ecgbio._pipeline.parser import load_spec
from ecgbio._pipeline.training_set import examples_of, warnings_for_training
from ecgbio._plugins.discovery import catalog
from ecgbio._plugins.weights import person_id
from ecgbio._report.folder import ResultsFolder
from ecgbio._system.hashing import digest
from ecgbio._types.errors import EcgbioError, by_topic, counted

MOST_SCORES_IN_A_FILE = 10_000_000  # about 600 MB of text


class Study:
    """Plans the trials when it is made, so that a bad call fails before the long work starts.

    Args:
        design: The pipelines, the protocol and the training data.
        data: The data set under test.
        session: What does the work.
        names_are_true: Whether it is known that nobody has two names in these sets. Their signals
            are then not searched for people who must be kept out of training.

    Attributes:
        trials: For each seed, a trial for each row.
        left_out: The people whom --leave-out-seen took out.
        training_leaks: After `run`, the stages that were trained on people under test.
        warnings: What a reader of the results must know.
    """

    def __init__(
        self, design: Design, data: DataSet, session: Session, *, names_are_true: bool = False
    ) -> None:
        self.design, self.data, self._session = design, data, session
        self._names_are_true = names_are_true
        self._arguments = arguments = design.arguments
        self._selection = Selection(arguments.enroll_where, arguments.probe_where)
        self._selection.check(data.name, data.entries)
        groupings = [Grouping(column, data.name, data.entries) for column in arguments.by]
        self.warnings = [text for own in (data, *design.train) for text in own.warnings]
        sets = [data, *design.train, *filter(None, [design.background])]
        self._kept_together = groups_of(sets)
        if COLUMN not in {*arguments.by, *arguments.enroll_where, *arguments.probe_where}:
            self.warnings += category_warnings(sets)
        self.training_leaks: list[leakage.TrainingLeak] = []
        self._kept_from_training: dict[str, set[str]] = {}
        self.left_out = self._people_seen() if arguments.leave_out_seen else set()
        self.trials = {
            seed: plan(variants, self._groups(seed), seed, groupings, strangers=arguments.strangers)
            for seed, variants in design.variants.items()
        }

    def _people_seen(self) -> set[str]:
        everybody = PeopleUnderTest(
            self.data, self.data.entries, self._session.fingerprints, self._kept_together
        )
        seen = leakage.people_seen(self.design.specs, everybody)
        if seen == everybody.subjects:
            raise EcgbioError(
                f"--leave-out-seen leaves nobody of {self.data.name}: the pipelines were trained "
                "on all of its people; test on other data, or without those pipelines"
            )
        if seen:
            self.warnings.append(
                f"{counted(seen)} of {self.data.name} left out for all pipelines, "
                "because one of them was trained on these people"
            )
        return seen

    def _groups(self, seed: int) -> list[Group]:
        entries = [entry for entry in self.data.entries if entry.subject not in self.left_out]
        together = groups_by_subject(self.data, self._kept_together)
        splits = self._selection.splits(self.design.protocol, entries, seed, together)
        if not any(split.has_genuine_probes for split in splits):
            raise EcgbioError(f"{self.design.protocol.name} gives no probes: {self._remedy()}")
        if self.design.background:
            others = [Item(entry) for entry in self.design.background.entries]
            splits = [replace(split, background=split.background + others) for split in splits]
        n_folds = self._arguments.folds
        groups = deal(splits, n_folds, seed) if n_folds else [Group(splits)]
        learns = self._arguments.tune or any(spec.trainable for spec in self.design.specs)
        if self._arguments.trains and learns:
            for group in groups:
                self._give_training(group)
        if self._arguments.strangers:
            for group in groups:
                group.tested_background = self._tested_background(group)
        return groups

    def _tested_background(self, group: Group) -> set[int]:
        """Return the `id` of each background entry of somebody who is tested, or of their group."""
        if not any(split.background for split in group.splits):
            return set()
        tested = self._tested(group.splits)
        found = []
        for split in group.splits:  # a protocol may take its background from the data itself
            groups = {split.groups.get(item.subject, item.subject) for item in split.tested}
            found += [i.entry for i in split.background if split.groups.get(i.subject) in groups]
        if background := self.design.background:
            subjects = tested.found_in(background)
            found += [entry for entry in background.entries if entry.subject in subjects]
        return set(map(id, found))

    def _remedy(self) -> str:
        name = self.design.protocol.name
        if self._selection.enroll or self._selection.probe:
            return "nobody has recordings for both --enroll-where and --probe-where; allow more"
        if name not in PROTOCOLS:
            return "none of its probes belongs to an enrolled person"
        by_day = name in ("cross-day", "follow-up")
        needs = "dated recordings from two days" if by_day else "two recordings"
        return f"nobody has {needs}; add some, or use --protocol within-record"

    def _give_training(self, group: Group) -> None:
        """Give a group everybody who may be learned from: nobody who is in it, under any name."""
        tested = self._tested(group.splits)
        sets = [self.data, *self.design.train] if self._arguments.folds else self.design.train
        barred = set()
        for data in sets:
            if self._names_are_true:
                found = tested.named_in(data)
            else:
                linked = self._linked_to(tested, data)
                found = tested.found_in(data) | linked | tested.in_groups_of(data, linked)
            barred |= {person_id(data.namespace, subject) for subject in found}
            if data is self.data:
                found -= tested.subjects  # leaving out a fold's own people needs no word
            self._kept_from_training.setdefault(data.name, set()).update(found)
        group.training = [e for e in examples_of(sets) if e.person not in barred]
        if self._arguments.tune and (background := self.design.background):
            found, together = tested.found_in(background), self._kept_together
            taken = {together.get(e.person, e.person) for e in group.training}
            group.tuning_background = [
                entry
                for entry in background.entries
                if entry.subject not in found
                and together.get(person := background.person_id(entry), person) not in taken
            ]

    @cached_property
    def _links(self) -> list[tuple[Entry, Entry]]:
        """Pairs of recordings, in any set, that are copies or by --audit are of one person."""
        sets = [self.data, *self.design.train]
        search = self._session.sameness_search(
            [own for data in sets for own in people_of(data.entries)]
        )
        pairs: Iterable[tuple[int, int]] = ()
        if self._arguments.audit:
            spec = load_spec(catalog().our_name("pipeline", AUDIT_PIPELINE))
            assert spec.gate is not None
            examination = search.examine(spec, spec.gate)
            pairs = examination.linked_recordings()
            if examination.matches is None:
                self.warnings.append(
                    "--audit found only copies: there are too few people to compare"
                )
        elif gate := self._session.gate:
            pairs = [(copy.first, copy.second) for copy in search.copies(gate, QUICKLY)]
        return [(search.entries[a], search.entries[b]) for a, b in pairs]

    def _linked_to(self, tested: PeopleUnderTest, data: DataSet) -> set[str]:
        """Return the subjects of a data set who are linked to a tested person."""
        ours, theirs = ({id(entry) for entry in own.entries} for own in (tested, data))
        both_ways = [*self._links, *((b, a) for a, b in self._links)]
        return {b.subject for a, b in both_ways if id(a) in ours and id(b) in theirs}

    def _tested(self, splits: Sequence[ItemSplit]) -> PeopleUnderTest:
        used = (item.entry for split in splits for item in split.tested)
        return PeopleUnderTest(self.data, used, self._session.fingerprints, self._kept_together)

    def run(self, folder: ResultsFolder | None) -> None:
        """Run every trial, write its scores if there is a folder, and look for leakage."""
        for trials in self.trials.values():
            tune(trials, self.design.protocol, self._selection, self._session)
            self._session.run(trials, self._score_files(trials, folder) if folder else None)
        every = [trial for trials in self.trials.values() for trial in trials]
        self.warnings += by_topic(warning for trial in every for warning in trial.warnings)
        self.warnings += by_topic((t.variant.name, text) for t in every for text in t.fit_warnings)
        self.warnings += shortfalls(self.trials[self._arguments.seed], self._session)
        self._check_for_leakage()
        self._ask_the_sources()

    def _ask_the_sources(self) -> None:
        """Add what the data sets know about the way in which their recordings were used."""
        for split in self.splits:
            enrolled = [item.entry for item in split.reference]
            probes = [item.entry for item in split.probes]
            self.warnings += self.data.source.warnings_for_probes(enrolled, probes)
        groups = {r.group for trials in self.trials.values() for t in trials for r in t.rounds}
        trained_on = (example for group in groups for example in group.training or ())
        self.warnings += warnings_for_training([self.data, *self.design.train], trained_on)

    def _score_files(
        self, trials: Sequence[Trial], folder: ResultsFolder
    ) -> dict[Trial, SaveScores]:
        if self._arguments.score_files is False:
            return {}
        if not self._arguments.score_files:
            small = [trial for trial in trials if trial.n_scores <= MOST_SCORES_IN_A_FILE]
            if len(small) < len(trials):
                self.warnings.append(
                    f"score files of more than {MOST_SCORES_IN_A_FILE:,} scores are left out; "
                    "--score-files writes them"
                )
            trials = small
        add = partial(folder.add_scores, data=self.data.name)
        return {trial: partial(add, trial.variant.name, trial.seed) for trial in trials}

    @property
    def splits(self) -> list[ItemSplit]:
        """The splits of all trials, each once."""
        return splits_of([trial for trials in self.trials.values() for trial in trials])

    def _check_for_leakage(self) -> None:
        copied = "their signals or hearts" if self._arguments.audit else "their signals"
        mates = "others of their group, " if self._kept_together else ""
        for name, people in self._kept_from_training.items():
            if people:
                self.warnings.append(
                    f"{counted(people)} of {name} left out of training while they, "
                    f"{mates}or {copied} under another name, are tested"
                )
        used = {id(item.entry): item.entry for split in self.splits for item in split.items}
        search, gate = self._session.sameness_search([list(used.values())]), self._session.gate
        copies = [
            (search.entries[copy.first], search.entries[copy.second])
            for copy in (search.copies(gate, QUICKLY) if gate else ())
        ]
        for split in self.splits:
            duplicates = leakage.duplicated_probes(split, self._session.table, copies)
            self.warnings += leakage.duplicate_warnings(duplicates)
            self.warnings += leakage.divided_groups(split, self.data)
        tested = self._tested(self.splits)
        self.training_leaks = leakage.training_leaks(self.design.specs, tested)
        self.warnings += [leak.warning for leak in self.training_leaks]
        if background := self.design.background:
            self.warnings += leakage.background_warnings(background, self.design.specs, tested)

    def fingerprint(self) -> str:
        """Return a hash of who was tested, and with which signals."""
        table, items = self._session.table, (i for split in self.splits for i in split.items)
        return digest(sorted({(item.subject, table[item].fingerprint.digest) for item in items}))
