import os

import jax
import pytest
from hypothesis import HealthCheck, settings

from stochjax import costs
from tests.cases.folders import DATA, ROOT

os.environ["STOCHJAX_CACHE"] = ""  # The command line would fill the cache in the home folder.
jax.config.update("jax_num_cpu_devices", 2)
settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--device", default="cpu", help="cpu or gpu: where the tests run their samplers and kernels")


def pytest_configure(config):
    jax.config.update("jax_default_device", jax.devices(config.getoption("--device"))[0])


@pytest.fixture(scope="session", autouse=True)
def compile_each_program_once(tmp_path_factory):
    """The tests need far more programs than a process keeps."""
    jax.config.update("jax_compilation_cache_dir", str(tmp_path_factory.mktemp("programs")))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


@pytest.fixture(scope="session")
def device():
    return jax.config.jax_default_device


@pytest.fixture
def on_jax(monkeypatch):
    """Make `auto` take JAX wherever it has a kernel."""
    monkeypatch.setattr(costs, "HOST_START", 1e9)


@pytest.fixture(params=["jax", "host"])
def on_each_engine(request):
    """On small inputs, `auto` takes the host by itself."""
    if request.param == "jax":
        request.getfixturevalue("on_jax")


@pytest.fixture(scope="session")
def data():
    """The folder of public data files, which are not part of the repository."""
    if not DATA.is_dir():
        pytest.skip("the public data files are absent; set STOCHJAX_DATA")
    return DATA


@pytest.fixture
def command(capsys, monkeypatch):
    """Run the command line from the project's root, and return its status, output and errors."""
    from stochjax.cli import main

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    monkeypatch.chdir(ROOT)
    return run
