"""The environment of the test session, the fixtures that tests share, and their markers.

A test that needs something besides Python, such as Kafka or a browser, gets the matching marker
from its fixtures. For example, `pytest -m "not slow and not kafka"` needs no Java. A test that has
no such marker, and is not marked `long` or `slow`, gets the marker `quick`, which `make test` runs.

Fixtures import Wattcast only when they run. That way the environment is set before NumPy and
Wattcast read it, and a test that needs no server does not wait for the servers' clients to load.
"""

import os
import shutil
import uuid

import pytest
from hypothesis import HealthCheck, settings

# A test that uses one of these fixtures, directly or through another fixture, gets its marker.
MARKER_BY_FIXTURE = {
    "new_kafka": "kafka",
    "brokers": "kafka",
    "browser": "browser",
    "new_postgres": "postgresql",
    "find_proxy_program": "proxy",
    "promtool": "prometheus",
    "helm": "helm",
    "replayed_book": "long",
    "data": "real_data",
    "unpack_release": "old_release",
}
# These fixtures need a server for only one of their parameters.
MARKER_BY_FIXTURE_PARAMETER = {
    ("store", "postgresql"): "postgresql",
    ("replayed_book", "postgresql"): "postgresql",
}
MARKERS_OUTSIDE_QUICK_SUITE = {"long", "slow", *MARKER_BY_FIXTURE.values()}

CHROMIUM_PROGRAMS = ("chromium", "chromium-browser", "google-chrome")
CHROMIUM_FEATURES_TURNED_OFF = [
    # The address bar's own pages take a second of CPU for every test.
    "WebUIOmniboxPopup",
    "WebUIOmniboxAimPopup",
    "WebUIOmniboxFullPopup",
    "PreloadTopChromeWebUI",
    # This list replaces Playwright's, which turns these off to keep the browser quiet and steady.
    "AimEnabled",
    "AvoidUnnecessaryBeforeUnloadCheckSync",
    "DestroyProfileOnBrowserClose",
    "HttpsFirstBalancedModeAutoEnable",
    "HttpsUpgrades",
    "LensOverlay",
    "MediaRouter",
    "NetworkTimeServiceQuerying",
    "OptimizationHints",
    "PaintHolding",
    "PreconnectToSearch",
    "ThirdPartyStoragePartitioning",
]
CHROMIUM_FLAGS = [
    f"--disable-features={','.join(CHROMIUM_FEATURES_TURNED_OFF)}",
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-sync",
]
LOCAL_URL_PREFIXES = ("http://127.0.0.1:", "file:", "data:", "blob:")


def set_up_environment():
    """Set the environment variables that all tests, and all their subprocesses, run under."""
    for name in list(os.environ):
        is_user_setting = name.startswith("WATTCAST_") and not name.startswith("WATTCAST_TEST_")
        is_proxy_setting = name.lower() in ("http_proxy", "https_proxy", "no_proxy")
        if is_user_setting or is_proxy_setting:
            del os.environ[name]
    # Compiled functions check their arguments' types on every call, and not only on the first.
    os.environ["WATTCAST_CHECK_TYPES"] = "1"
    os.environ["OMP_NUM_THREADS"] = "1"
    os.environ["OPENBLAS_NUM_THREADS"] = "1"


set_up_environment()

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def markers_for(fixture_names, parameters):
    """Return the markers of a test with the given fixtures and `{name: parameter}`."""
    markers = set()
    for fixture, marker in MARKER_BY_FIXTURE.items():
        # pytest also lists a parametrized argument as a fixture, though it hides the real one.
        if fixture in fixture_names and fixture not in parameters:
            markers.add(marker)
    for (fixture, parameter), marker in MARKER_BY_FIXTURE_PARAMETER.items():
        if parameters.get(fixture) == parameter:
            markers.add(marker)
    return markers


def process_group_of(item):
    """Return a name that is common to the tests which share a costly fixture, or else None.

    Each process of a parallel run makes its own fixtures, so such tests should run in one process.
    """
    if not isinstance(item, pytest.Function):
        return None
    definitions = item._fixtureinfo.name2fixturedefs
    if "replayed_book" in definitions:
        return "replayed_book"
    if any(overrides[-1].scope == "module" for overrides in definitions.values()):
        return item.nodeid.partition("::")[0]
    return None


@pytest.hookimpl(tryfirst=True)  # The markers must be in place before `-m` selects by them.
def pytest_collection_modifyitems(items):
    """Mark each test with the outside resources that it needs, its suite and its group."""
    for item in items:
        parameters = item.callspec.params if hasattr(item, "callspec") else {}
        for marker in markers_for(getattr(item, "fixturenames", ()), parameters):
            item.add_marker(marker)
        if MARKERS_OUTSIDE_QUICK_SUITE.isdisjoint(marker.name for marker in item.iter_markers()):
            item.add_marker("quick")
        if group := process_group_of(item):
            item.add_marker(pytest.mark.xdist_group(group))


def skip_unless_in_ci(reason):
    """Skip a test whose resource is missing. In CI, where every test must run, fail it instead."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def data():
    """Return the folder of real load data. It is not distributed, so even CI may lack it."""
    from tests.support.commands import ROOT

    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real data in ../shared/data is absent")
    return folder


@pytest.fixture(scope="session")
def unpack_release(tmp_path_factory):
    """Return a function that unpacks a commit's source into a new folder, and returns that."""
    from tests.support import release

    def unpack(commit):
        """Unpack one commit, or skip the test if git does not have it."""
        if reason := release.unavailable_reason(commit):
            skip_unless_in_ci(reason)
        return release.unpack(commit, tmp_path_factory.mktemp("release"))

    return unpack


@pytest.fixture(scope="session")
def new_kafka(tmp_path_factory):
    """Return a factory of `ApacheKafka` clusters, for tests that stop or configure brokers."""
    from tests.support import apache_kafka

    if reason := apache_kafka.unavailable_reason():
        skip_unless_in_ci(reason)
    return lambda **options: apache_kafka.ApacheKafka(tmp_path_factory.mktemp("kafka"), **options)


@pytest.fixture(scope="session")
def kafka(new_kafka):
    """Run one secured broker for the whole session. Tests share it, and must not stop it."""
    with new_kafka(secured=True, settings={"log.cleaner.backoff.ms": 500}) as broker:
        yield broker


@pytest.fixture(scope="session")
def brokers(request):
    """Return the address in `WATTCAST_TEST_BROKERS`, or else that of the shared broker."""
    return os.environ.get("WATTCAST_TEST_BROKERS") or request.getfixturevalue("kafka").address


@pytest.fixture
def cluster(brokers, tmp_path):
    """Yield a `Cluster` with a topic prefix that no other test uses."""
    from tests.support.cluster import Cluster

    with Cluster(brokers, f"test-{uuid.uuid4().hex[:8]}", tmp_path) as new_cluster:
        yield new_cluster


@pytest.fixture(scope="session")
def new_postgres():
    """Return the `PostgresServer` class, for tests that stop or configure a server."""
    from tests.support import postgres

    if not postgres.find_programs_folder():
        skip_unless_in_ci("PostgreSQL is not installed")
    return postgres.PostgresServer


@pytest.fixture(scope="session")
def postgres(new_postgres):
    """Run one PostgreSQL server for the whole session. Tests share it, and must not stop it."""
    with new_postgres() as server:
        yield server


@pytest.fixture(params=["sqlite", "postgresql"])
def store(request, tmp_path):
    """Return the address of an empty record, once for each kind of database."""
    if request.param == "sqlite":
        return str(tmp_path / "record.db")
    return request.getfixturevalue("postgres").new_database()


@pytest.fixture(scope="session")
def find_proxy_program():
    """Return a function that gives the path of a proxy's program, or skips the test."""

    def find(name):
        """Look on PATH, and where Debian puts servers."""
        path = shutil.which(name) or shutil.which(name, path="/usr/sbin")
        if not path:
            skip_unless_in_ci(f"{name} is not installed")
        return path

    return find


@pytest.fixture(scope="session")
def promtool():
    """Return the path of Prometheus's command-line tool, which is installed with its server."""
    path = shutil.which("promtool")
    if not path:
        skip_unless_in_ci("Prometheus is not installed")
    return path


@pytest.fixture(scope="session")
def helm():
    """Return the path of Helm. Debian does not have it, so even CI may lack it."""
    from tests.support.kubernetes import find_program

    path = find_program("helm")
    if not path:
        pytest.skip("Helm is not installed; `make helm` installs it")
    return path


@pytest.fixture
def proxy(find_proxy_program, tmp_path):
    """Run a forward proxy that asks for a login, and yield it as a `Tinyproxy`."""
    from tests.support.proxies import run_tinyproxy

    with run_tinyproxy(find_proxy_program("tinyproxy"), tmp_path) as running:
        yield running


@pytest.fixture(scope="session")
def replayed_books():
    """Return the session's records of `tests.support.settled_book`, by the kind of database."""
    return {}


@pytest.fixture(params=["sqlite", "postgresql"])
def replayed_book(request, replayed_books, tmp_path_factory):
    """Replay the book of `tests.support.settled_book`, once a session for each kind of database."""
    from tests.support.settled_book import ReplayedBook, replay_book

    if request.param not in replayed_books:
        folder = tmp_path_factory.mktemp("book")
        server = request.getfixturevalue("postgres") if request.param == "postgresql" else None
        address = server.new_database() if server else str(folder / "record.db")
        replay_book(folder, address)
        replayed_books[request.param] = ReplayedBook(address, server)
    return replayed_books[request.param]


@pytest.fixture
def book_store(replayed_book, tmp_path):
    """Return the address of a test's own copy of the replayed book's record."""
    return replayed_book.copy(tmp_path)


@pytest.fixture(scope="session")
def browser():
    """Run one headless Chromium for the whole session."""
    from playwright.sync_api import sync_playwright

    installed = [path for path in map(shutil.which, CHROMIUM_PROGRAMS) if path]
    if not installed:
        skip_unless_in_ci("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=installed[0], args=CHROMIUM_FLAGS)


@pytest.fixture
def page(browser):
    """Yield a page that fails its test on a script error, a dialog or a request beyond loopback."""
    new_page = browser.new_page(viewport={"width": 1280, "height": 900}, has_touch=True)
    problems = []

    def record_console_error(message):
        """Record a console error, unless it is the browser's log of an API error response."""
        if message.type != "error":
            return
        is_api_response = "/api/" in message.location["url"] and "Failed to load" in message.text
        if not is_api_response:
            problems.append(message.text)

    def record_dialog(dialog):
        """Record a dialog and dismiss it, so that the page can go on."""
        problems.append(dialog.message)
        dialog.dismiss()

    def record_outside_request(request):
        """Record a request that leaves this machine."""
        if not request.url.startswith(LOCAL_URL_PREFIXES):
            problems.append(request.url)

    new_page.on("console", record_console_error)
    new_page.on("pageerror", problems.append)
    new_page.on("dialog", record_dialog)
    new_page.on("request", record_outside_request)
    yield new_page
    problems_before_closing = list(problems)
    new_page.close()
    assert problems_before_closing == []
