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
from ecgbio._harness.running.sameness_search import AUDIT_PIPELINE, people_of
from ecgbio._harness.running.session import SaveScores, Session
from ecgbio._harness.running.tuning import tune
from ecgbio._harness.shortfalls import shortfalls
from ecgbio._pipeline.parser import load_spec
from ecgbio._pipeline.training_set import Example, examples_of, warnings_for_training
from ecgbio._plugins.discovery import catalog
from ecgbio._plugins.weights import person_id
from ecgbio._report.folder import ResultsFolder
from ecgbio._system.hashing import digest
from ecgbio._types.errors import EcgbioError, by_topic, counted

MOST_SCORES_IN_A_FILE = 10_000_000  # about 600 MB of text


class Study:
    """The trials of one data set.

    They are planned when it is made, so that a bad call fails before the long work starts.

    Args:
        design: The pipelines, the protocol and the training data.
        data: The data set under test.
        session: The session that does the work.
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
        sets = [data, *design.train]
        self.warnings = [warning for data_set in sets for warning in data_set.warnings]
        if design.background:
            sets.append(design.background)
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
        """Divide the recordings and deal the folds, each with the people it may learn from."""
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
        entry_ids = set()
        for split in group.splits:  # a protocol may take its background from the data itself
            tested_groups = {split.groups.get(item.subject, item.subject) for item in split.tested}
            for item in split.background:
                if split.groups.get(item.subject) in tested_groups:
                    entry_ids.add(id(item.entry))
        if background := self.design.background:
            subjects = tested.found_in(background)
            entry_ids |= {id(entry) for entry in background.entries if entry.subject in subjects}
        return entry_ids

    def _remedy(self) -> str:
        """Say why the protocol gives no probes, and what to do about it."""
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
            subjects = self._barred_from_training(tested, data)
            barred |= {person_id(data.namespace, subject) for subject in subjects}
            if data is self.data:
                subjects -= tested.subjects  # leaving out a fold's own people needs no word
            self._kept_from_training.setdefault(data.name, set()).update(subjects)
        group.training = [example for example in examples_of(sets) if example.person not in barred]
        if self._arguments.tune and (background := self.design.background):
            group.tuning_background = self._tuning_background(background, tested, group.training)

    def _barred_from_training(self, tested: PeopleUnderTest, data: DataSet) -> set[str]:
        """Return a data set's subjects who are tested under any name, or are in their groups."""
        if self._names_are_true:
            return tested.named_in(data)
        linked = self._linked_to(tested, data)
        return tested.found_in(data) | linked | tested.in_groups_of(data, linked)

    def _tuning_background(
        self, background: DataSet, tested: PeopleUnderTest, training: Sequence[Example]
    ) -> list[Entry]:
        """Return the background's recordings of people who are neither tested nor trained on."""

        def group_of(person: int) -> int:
            return self._kept_together.get(person, person)

        tested_subjects = tested.found_in(background)
        training_groups = {group_of(example.person) for example in training}
        return [
            entry
            for entry in background.entries
            if entry.subject not in tested_subjects
            and group_of(background.person_id(entry)) not in training_groups
        ]

    @cached_property
    def _links(self) -> list[tuple[Entry, Entry]]:
        """Pairs of recordings, in any set, that are copies or by --audit are of one person."""
        sets = [self.data, *self.design.train]
        people = [recordings for data in sets for recordings in people_of(data.entries)]
        search = self._session.sameness_search(people)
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
            pairs = [(copy.first, copy.second) for copy in search.copies(gate)]
        return [(search.entries[first], search.entries[second]) for first, second in pairs]

    def _linked_to(self, tested: PeopleUnderTest, data: DataSet) -> set[str]:
        """Return the subjects of a data set who are linked to a tested person."""
        tested_ids = {id(entry) for entry in tested.entries}
        data_ids = {id(entry) for entry in data.entries}
        subjects = set()
        for first, second in self._links:
            if id(first) in tested_ids and id(second) in data_ids:
                subjects.add(second.subject)
            if id(second) in tested_ids and id(first) in data_ids:
                subjects.add(first.subject)
        return subjects

    def _tested(self, splits: Sequence[ItemSplit]) -> PeopleUnderTest:
        used = (item.entry for split in splits for item in split.tested)
        return PeopleUnderTest(self.data, used, self._session.fingerprints, self._kept_together)

    def run(self, folder: ResultsFolder | None) -> None:
        """Run every trial, write its scores if there is a folder, and look for leakage."""
        for trials in self.trials.values():
            tune(trials, self.design.protocol, self._selection, self._session)
            files = self._score_files(trials, folder) if folder else None
            self._session.run(trials, files)
        self.warnings += by_topic(pair for trial in self.all_trials for pair in trial.warnings)
        self.warnings += by_topic(
            (trial.variant.name, warning)
            for trial in self.all_trials
            for warning in trial.fit_warnings
        )
        self.warnings += shortfalls(self.trials[self._arguments.seed], self._session)
        self._check_for_leakage()
        self._ask_the_sources()

    def _ask_the_sources(self) -> None:
        """Add what the data sets know about the way in which their recordings were used."""
        for split in self.splits:
            enrolled = [item.entry for item in split.reference]
            probes = [item.entry for item in split.probes]
            self.warnings += self.data.source.warnings_for_probes(enrolled, probes)
        groups = {round_.group for trial in self.all_trials for round_ in trial.rounds}
        trained_on = (example for group in groups for example in group.training or ())
        self.warnings += warnings_for_training([self.data, *self.design.train], trained_on)

    def _score_files(
        self, trials: Sequence[Trial], folder: ResultsFolder
    ) -> dict[Trial, SaveScores]:
        """Return the function that saves the scores of each trial that gets a score file."""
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
    def all_trials(self) -> list[Trial]:
        """The trials of all seeds."""
        return [trial for trials in self.trials.values() for trial in trials]

    @property
    def splits(self) -> list[ItemSplit]:
        """The splits of all trials, each once."""
        return splits_of(self.all_trials)

    def _check_for_leakage(self) -> None:
        self._warn_of_people_kept_from_training()
        copies = self._copies_in_splits()
        for split in self.splits:
            duplicates = leakage.duplicated_probes(split, self._session.table, copies)
            self.warnings += leakage.duplicate_warnings(duplicates)
            self.warnings += leakage.divided_groups(split, self.data)
        tested = self._tested(self.splits)
        self.training_leaks = leakage.training_leaks(self.design.specs, tested)
        self.warnings += [leak.warning for leak in self.training_leaks]
        if background := self.design.background:
            self.warnings += leakage.background_warnings(background, self.design.specs, tested)

    def _warn_of_people_kept_from_training(self) -> None:
        copied = "their signals or hearts" if self._arguments.audit else "their signals"
        mates = "others of their group, " if self._kept_together else ""
        for name, people in self._kept_from_training.items():
            if people:
                self.warnings.append(
                    f"{counted(people)} of {name} left out of training while they, "
                    f"{mates}or {copied} under another name, are tested"
                )

    def _copies_in_splits(self) -> list[tuple[Entry, Entry]]:
        """Return the pairs of recordings in the splits that their beats show to be copies."""
        gate = self._session.gate
        if gate is None:
            return []
        used = {id(item.entry): item.entry for split in self.splits for item in split.items}
        search = self._session.sameness_search([list(used.values())])
        return [
            (search.entries[copy.first], search.entries[copy.second])
            for copy in search.copies(gate)
        ]

    def fingerprint(self) -> str:
        """Return a hash of who was tested, and with which signals."""
        signals = {
            (item.subject, self._session.table[item].fingerprint.digest)
            for split in self.splits
            for item in split.items
        }
        return digest(sorted(signals))
