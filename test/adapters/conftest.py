"""No vendor's driver may reach the network, or leave anything behind."""

import os
import signal
import sys

import numpy as np
import pytest

# q1simulator imports Qt, though no window is opened.
os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")

# Searching these for doctests would leave them half imported where their library is absent.
collect_ignore = ["stacks"]

_NETWORK = {"socket.connect", "socket.getaddrinfo", "socket.gethostbyname", "socket.sendto"}
_watching = []


def _refuse_the_network(event, arguments):
    if _watching and event in _NETWORK:
        _watching[-1].append(event)
        raise PermissionError(f"The adapters' tests may not use the network: {event}")


sys.addaudithook(_refuse_the_network)


@pytest.fixture(autouse=True)
def network_attempts():
    """Stops each attempt before it is made, and fails the test even if a driver hides the error."""
    _watching.append(attempts := [])
    yield attempts
    _watching.pop()
    assert attempts == []


@pytest.fixture(autouse=True)
def _isolated(tmp_path, monkeypatch):
    """A qibolab ``Platform`` takes over two signals and draws from NumPy's global state, and
    Qblox's assembler writes into the current folder."""
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    np.random.seed(1)  # noqa: NPY002
    monkeypatch.chdir(tmp_path)
    yield
    for number, handler in handlers.items():
        signal.signal(number, handler)


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="fail if a vendor's library is absent")


def pytest_sessionfinish(session):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if session.config.getoption("no_skips", False) and "skipped" in reporter.stats:
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
