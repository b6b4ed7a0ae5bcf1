"""What a user meets in a new process: what is imported and compiled, JAX's settings, and multiprocessing."""

import os
import subprocess
import sys
import textwrap

import pytest

FIT = """
import numpy as np, spatialev as sev
maxima = np.random.default_rng(0).gumbel(10, 2, 40)
"""


def script(folder, code, **variables):
    """Runs a script without any JAX variables, and with its user's cache in the folder."""
    path = folder / "script.py"
    path.write_text(FIT + textwrap.dedent(code))
    settings = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    settings |= {"XDG_CACHE_HOME": str(folder / "cache")} | variables
    done = subprocess.run([sys.executable, path], capture_output=True, text=True, env=settings, timeout=300, cwd=folder)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_two_kernels_serve_every_model_length_and_interval(tmp_path):
    code = """
    import sys, jax, pandas as pd
    events = []
    jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: events.append(event))
    days = pd.date_range("1970", "1999-12-31")
    random = np.random.default_rng(0)
    rain = pd.Series(random.gamma(0.3, 10, len(days)), days)
    sev.fit_station(rain).log_ratio(25, 1970, 1999)
    print(sorted({"arviz_stats", "matplotlib", "scipy.stats", "sklearn", "formulaic"} & set(sys.modules)))
    sev.fit_station(rain[:"1981"], "(1,1,0)x(1,0,0)", season="JJA").return_level(10, interval="profile")
    trending = sev.fit_gev(maxima, pd.DataFrame({"t": np.arange(40)}), "t", scale_link="identity")
    trending.return_level(50, interval="bootstrap", size=20)
    trending.waiting_time(15, pd.DataFrame({"t": np.arange(300)}), beyond="hold")
    sev.fit_gpd(rain, 20).return_period(60)
    print(sum(event.endswith("backend_compile_duration") for event in events))
    """
    assert script(tmp_path, code).split() == ["[]", "2"]


@pytest.mark.skipif(sys.platform != "linux", reason="only there does XDG_CACHE_HOME name the user's cache")
def test_compiled_code_is_kept_on_disk_and_the_users_settings_stay(tmp_path):
    code = """
    import jax
    jax.config.update("jax_debug_nans", True)
    jax.config.update("jax_numpy_rank_promotion", "raise")
    before = dict(jax.config.values)
    hits = []
    jax.monitoring.register_event_listener(lambda event, **_: hits.append(event.endswith("cache_hits")))
    print(repr(sev.fit_gev(maxima).nllh), sum(hits), jax.config.values == before, jax.numpy.ones(1).dtype)
    """
    first, second = (script(tmp_path, code).split() for _ in range(2))
    assert first[1:] == ["0", "True", "float32"] and second == [first[0], "1", "True", "float32"]
    assert len(list((tmp_path / "cache" / "spatialev" / "jax").iterdir())) == 1

    own = tmp_path / "own"
    assert script(tmp_path, code, JAX_COMPILATION_CACHE_DIR=str(own)).split()[1] == "0" and any(own.iterdir())
    assert script(tmp_path, code, JAX_ENABLE_COMPILATION_CACHE="false").split()[1] == "0"


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_a_pool_works_unless_it_is_forked_after_a_fit_and_then_names_the_remedy(tmp_path):
    code = """
    import multiprocessing

    def level(period):
        return round(sev.fit_gev(maxima).return_level(period).value, 6)

    def in_pool(method):
        with multiprocessing.get_context(method).Pool(1) as pool:
            return pool.map(level, [10])[0]

    if __name__ == "__main__":
        print(in_pool("fork") == level(10) == in_pool("spawn"))
        try:
            in_pool("fork")
        except sev.InputError as error:
            print(error)
    """
    agrees, message = script(tmp_path, code).splitlines()
    assert agrees == "True" and "get_context('spawn')" in message


def test_a_local_cluster_needs_no_main_guard(tmp_path):
    pytest.importorskip("distributed")
    code = """
    from spatialev.study.executors import parallel_map_for
    print("started")
    with parallel_map_for("local") as parallel_map:
        print(sum(parallel_map(abs, [-1, -2])))
    """
    assert script(tmp_path, code).split() == ["started", "3"]


def test_design_values_of_a_pooled_map_need_neither_jax_nor_a_fit(tmp_path, study_folder):
    code = f"""
    import sys
    study = sev.open_study({str(study_folder)!r})
    print(study.design_values(study.stations[:1])["level"].notna().all())
    print(sorted({{"jax", "matplotlib", "scipy.stats", "sklearn"}} & set(sys.modules)))
    """
    assert script(tmp_path, code).split() == ["True", "[]"]
