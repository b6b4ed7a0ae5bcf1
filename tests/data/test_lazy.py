import pickle
import tarfile

import numpy as np
import pandas as pd

import spatialev as sev


def test_a_worker_is_sent_its_own_stations_files_and_not_the_archive(tmp_path):
    days, values = pd.date_range("1990", "1999-12-31"), np.random.default_rng(0).gamma(1, 5, (40, 3652)).round(3)
    with tarfile.open(tmp_path / "all.tar.gz", "w:gz") as archive:
        for number, record in enumerate(values):
            path = tmp_path / f"g{number:02}.csv"
            pd.DataFrame({"date": days, "value": record}).to_csv(path, index=False)
            archive.add(path, path.name)
    rain = sev.read(tmp_path / "all.tar.gz", lazy=True)
    whole = len(pickle.dumps(rain))
    for rows in (7, [30, 2], slice(10, 13)):
        sent = pickle.dumps(rain.isel(station=rows))
        assert len(sent) < whole / 5
        np.testing.assert_allclose(pickle.loads(sent).values, values[rows])
    np.testing.assert_allclose(pickle.loads(pickle.dumps(rain)).values, values)
