import pytest

from ecgbio._types.leads import usual_lead_name


@pytest.mark.parametrize(
    ("names", "usual"),
    [
        (["I", "i", "Lead I", "ECG I filtered", "DI", "lead_I", "Ableitung I"], "I"),
        (["II", "MLII", "ECG Lead II", "LeadII"], "II"),
        (["avr", "aVR", "AVR"], "aVR"),
        (["", "ECG", "ECG1", "channel 2", "V", "I minus II"], ""),
    ],
)
def test_usual_lead_names(names, usual):
    assert {usual_lead_name(name) for name in names} == {usual}
