from dataclasses import replace

import numpy as np
import pandas as pd

import spatialev as sev
from spatialev.study.mapping.table_formats import readable


def test_names_stay_text_in_typeset_tables(study_folder):
    study = sev.open_study(study_folder)
    study = replace(
        study, regions=study.regions.rename(index={study.own_regions.index[0]: "[x](y)|<b>\\input{z}_$\n%"})
    )
    markdown, latex = study.regional_table().splitlines(), study.regional_table("latex").splitlines()
    assert markdown[2].startswith(r"| \[x\](y)\|\<b\>\\input{z}\_\$ % |")
    assert latex[4].startswith(r"{[}x{]}(y)\textbar{}\textless{}b\textgreater{}\textbackslash{}input\{z\}\_\$ \% &")
    assert f"{np.expm1(study.regions['change']['all']):+.0%}" in markdown[-1]


def test_every_cell_of_the_readable_table():
    log = np.log
    row = {"place": "Plains", "n_stations": 1200, "status": "estimated", "p_value": 0.0009, "q_value": 0.0011}
    row |= {"change": log(1.1), "lower": log(1.05), "upper": log(1.15), "stars": "***", "se": 0.023}
    row |= {"change_independent": 0.0, "se_independent": log(2) / 1.96, "stars_independent": ""}
    row |= {"gwa": log(0.9), "gwa_stars": "*", "per_unit": log(1.2), "per_unit_lower": 0.0, "per_unit_upper": log(1.4)}
    row |= {"per_unit_se": 0.09}
    empty = {"place": "", "n_stations": 3, "status": "too_few_stations"}
    table = readable(pd.DataFrame([row, empty], ["A", "B"]))
    assert list(table.iloc[0].items()) == [
        ("Region", "A"), ("Place", "Plains"), ("Stations", "1,200"), ("For each unit", "+20% ***"),
        ("Its 95% interval", "0% to +40%"), ("Change", "+10.0% ***"), ("95% interval", "+5.0% to +15.0%"),
        ("p", "<0.001"), ("q", "0.001"), ("Published method", "0.0%"), ("Its interval", "-50.0% to +100.0%"),
        ("GWA", "-10.0% *"),
    ]  # fmt: skip
    assert [cell for cell in table.iloc[1] if cell] == ["B", "3", "too few stations"]


def test_the_frame_of_a_typeset_table(study_folder):
    study = sev.open_study(study_folder)
    assert study.regional_table().splitlines()[1] == "| --- | --- |" + " ---: |" * 8
    latex = study.regional_table("latex").splitlines()
    assert latex[0] == r"\begin{tabular}{llrrrrrrrr}"
    assert [number for number, line in enumerate(latex) if line == r"\hline"] == [1, 3, len(latex) - 4, len(latex) - 2]
    assert latex[-3].startswith("all & ")
