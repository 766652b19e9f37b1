import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from ecgbio import EcgbioError, Pipeline
from ecgbio._plugins.discovery import catalog

SPEC = """\
name: café
preprocess:
  - bandpass: {low_hz: 0.5, high_hz: 40}
  - qrs
fuse:
  hierarchical: {refit: true}
branches:
  - extract: fiducial
    project: [wilks]
    classify: lda
  - extract: {beat: {before_s: 0.4, after_s: 0.4}}
    project: [{pca: {variance: 0.99}}]
    classify: nearest
"""


def load(folder, text, encoding="utf-8"):
    (folder / "spec.yaml").write_bytes(text.encode(encoding))
    return Pipeline(folder / "spec.yaml")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("bandpass", "bandpas", "line 3: .* did you mean 'bandpass'"),
        ("low_hz", "lo_hz", "line 3: .* did you mean 'low_hz'"),
        ("0.5", "50", r"line 3: bandpass: low_hz \(50\) must be below"),
        ("0.5", ".nan", "line 3: .* finite"),
        ("0.99", "1.5", "line 12: pca: variance is 1.5, but should be less"),
        ("0.99", "most", "line 12: pca: variance is 'most'"),
        ("classify: lda", "clasify: lda", "line 10: .* did you mean 'classify'"),
        ("    classify: nearest\n", "", "line 11: `classify` is missing"),
        ("project: [wilks]", "extract: beat", "line 9: 'extract' is given twice"),
        ("[wilks]", "[wilks", r"line \d+: not valid YAML"),
        ("hierarchical: {refit: true}", "sum: {weights: [1]}", "line 5: .*1 weights for 2"),
        ("classify: lda", "classify: {sklearn: {estimator: SVK}}", "line 10: .* mean 'SVC'"),
        ("classify: lda", "classify: {sklearn: {estimator: os.system}}", "no classifier"),
        ("classify: lda", "classify: os:system", "unknown classifier"),
        ("café", "!!python/object/apply:os.getcwd []", "line 1: the tag .* is not allowed"),
        ("name: café", "requires: [ecgbio-absent]", "line 1: .*pip install ecgbio-absent"),
        ("name: café", "format: 3", "newer ecgbio"),
        ("branches:\n", "branches:\n  - spec.yaml\n", "includes itself"),
    ],
)
def test_an_error_gives_the_line_and_the_remedy(tmp_path, old, new, message):
    with pytest.raises(EcgbioError, match=message):
        load(tmp_path, SPEC.replace(old, new))


@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n", "\r", "\n\n", " \t\n"]),
    upper=st.booleans(),
    comma=st.booleans(),
)
def test_resaving_changes_nothing(tmp_path_factory, encoding, end, upper, comma):
    folder = tmp_path_factory.getbasetemp()
    title, body = SPEC.split("\n", 1)
    body = body.upper() if upper else body
    text = f"{title}\n{body.replace('.', ',') if comma else body}".replace("\n", end)
    assert load(folder, text, encoding).spec == load(folder, SPEC).spec


words = st.sampled_from(
    ["extract", "classify", "fuse", "branches", "beat", "nearest", "sum", "gate"]
)


@given(
    st.recursive(
        words | st.none() | st.integers(),
        lambda c: st.lists(c) | st.dictionaries(words, c),
        max_leaves=8,
    )
)
def test_any_structure_loads_or_gives_our_error(tmp_path_factory, value):
    try:
        assert load(tmp_path_factory.getbasetemp(), yaml.safe_dump(value)).spec["gate"]
    except EcgbioError as error:
        assert "spec.yaml" in str(error)


LAUGHS = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(35))


@pytest.mark.parametrize(
    ("text", "message"),
    [("#" * 300_000, "256 KiB"), ("[" * 5000, "levels"), (LAUGHS, "values"), ("&a [*a]", "levels")],
    ids=["size", "depth", "aliases", "cycle"],
)
def test_limits(tmp_path, text, message):
    with pytest.raises(EcgbioError, match=message):
        load(tmp_path, text)


@pytest.mark.parametrize("name", sorted(catalog().names["pipeline"]))
def test_a_resolved_spec_resolves_to_itself(name):
    spec = Pipeline(name, seed=3).spec
    assert spec["name"] == name
    assert Pipeline(spec).spec == spec
