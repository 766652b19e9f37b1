from ecgbio._report.tables import Table, latex


def test_free_text_goes_into_the_caption_so_that_the_table_fits_a_page():
    rows = [["a", "1–2", "ptbxl"], ["b", "3", ""], ["c", "4", "ptbxl"]]
    table = Table("T", ["Pipeline", "EER %", "Trained on"], rows, ["Use --tune."], free_text=[2])
    lines = latex(table).split("\n")
    assert r"\caption{T. Use -{}-tune. Trained on ptbxl (a, c).}" in lines
    assert {r"\begin{tabular}{lr}", r"Pipeline & EER \% \\", r"a & 1--2 \\"} <= set(lines)
