"""The Helm chart renders, and what it renders fits the program and Kubernetes. No pod is run."""

import subprocess
import textwrap

import pytest
import typer
import yaml

import wattcast
from tests.support.commands import ROOT
from tests.support.kubernetes import SERVER_PROGRAMS, find_program, run_api_server
from wattcast.cli import _app_for
from wattcast.settings import load_settings

CHART = ROOT / "deploy/helm/wattcast"
HELM = find_program("helm")
ALL_SERVICES = "image.repository=wattcast,secret=s,files=f,recorder.enabled=true,desk.enabled=true"
WORKER_SHUTDOWN_TIMEOUT_S = 60

pytestmark = pytest.mark.usefixtures("helm")


def run_helm(*arguments):
    """Run Helm, and return the finished process with its output."""
    return subprocess.run([HELM, *arguments], capture_output=True, text=True)


def flags_of(command_name):
    """Return every flag that a `wattcast` command accepts."""
    command = typer.main.get_command(_app_for([command_name])).commands[command_name]
    return {flag for parameter in command.params for flag in parameter.opts}


@pytest.fixture(scope="module")
def resources():
    """Return the Kubernetes resources that the chart renders with every service enabled."""
    settings = f"settings={ROOT / 'deploy/wattcast.toml'}"
    rendered = run_helm("template", "x", CHART, "--set", ALL_SERVICES, "--set-file", settings)
    assert rendered.returncode == 0, rendered.stderr
    return list(yaml.safe_load_all(rendered.stdout))


def spec_fields(resources, name):
    """Return one field from the `spec` of each resource that has it."""
    return [resource["spec"][name] for resource in resources if name in resource.get("spec", {})]


def test_the_chart_passes_strict_linting():
    assert run_helm("lint", "--strict", CHART, "--set", ALL_SERVICES).returncode == 0


def test_each_pod_has_a_valid_command_a_probe_its_secrets_and_time_to_stop(resources):
    pods = spec_fields(resources, "template")
    assert len(pods) == 3
    for pod in pods:
        [container] = pod["spec"]["containers"]
        command_name, *flags_and_values = container["args"]
        assert set(flags_and_values[::2]) <= flags_of(command_name)
        assert container["image"] == f"wattcast:{wattcast.__version__}"
        assert container["livenessProbe"]
        assert container["envFrom"] == [{"secretRef": {"name": "s"}}]
        assert pod["spec"]["terminationGracePeriodSeconds"] > WORKER_SHUTDOWN_TIMEOUT_S
        for port in container.get("ports", []):
            assert f"0.0.0.0:{port['containerPort']}" in flags_and_values


def test_every_selector_matches_a_pod_and_two_pods_have_a_disruption_budget(resources):
    pod_labels = [pod["metadata"]["labels"] for pod in spec_fields(resources, "template")]
    for selector in spec_fields(resources, "selector"):
        assert selector.get("matchLabels", selector) in pod_labels
    assert [resource["kind"] for resource in resources].count("PodDisruptionBudget") == 2


def test_the_config_map_holds_the_given_settings(resources, tmp_path):
    [config_map] = [resource for resource in resources if resource["kind"] == "ConfigMap"]
    config = tmp_path / "wattcast.toml"
    config.write_text(config_map["data"]["wattcast.toml"])
    assert load_settings(config, {}).currency == "USD"


@pytest.mark.parametrize(
    ("values", "missing"),
    [("secret=s", "image.repository"), ("image.repository=w,desk.enabled=true", "WATTCAST_STORE")],
)
def test_a_missing_value_is_named(values, missing):
    assert missing in run_helm("template", CHART, "--set", values).stderr


def render(values, folder, release="x"):
    """Render every service with some values as a file of YAML gives them. Return the process."""
    values_path = folder / "values.yaml"
    values_path.write_text(values)
    services = "image.repository=wattcast,recorder.enabled=true,desk.enabled=true"
    return run_helm("template", release, CHART, "--set", services, "--values", values_path)


def render_pods(values, folder):
    """Return the `spec` of each pod that the chart renders with some values."""
    rendered = render(f"secret: s\n{values}", folder)
    assert rendered.returncode == 0, rendered.stderr
    pods = spec_fields(list(yaml.safe_load_all(rendered.stdout)), "template")
    return [pod["spec"] for pod in pods]


@pytest.mark.parametrize(
    ("written", "tag"), [("20261225", "20261225"), ("42", "42"), ("1.5", "1.5"), ('"1.10"', "1.10")]
)
def test_a_numeric_tag_is_rendered_as_it_is_written(written, tag, tmp_path):
    pods = render_pods(f"image: {{tag: {written}}}", tmp_path)
    assert {pod["containers"][0]["image"] for pod in pods} == {f"wattcast:{tag}"}


def test_a_tag_with_more_digits_than_a_number_holds_is_refused(tmp_path):
    rendered = render("secret: s\nimage: {tag: 202612251230451234567}", tmp_path)
    assert "put it in quotes" in rendered.stderr


@pytest.mark.parametrize("written", ["[registry]", "[{name: registry}]", "registry"])
def test_pull_secrets_may_be_names_or_references(written, tmp_path):
    pods = render_pods(f"image: {{pullSecrets: {written}}}", tmp_path)
    assert [pod["imagePullSecrets"] for pod in pods] == 3 * [[{"name": "registry"}]]


@pytest.mark.slow
@pytest.mark.skipif(
    not all(map(find_program, SERVER_PROGRAMS)),
    reason="etcd, kube-apiserver and kubectl are not all installed; `make kubernetes` installs them",
)
def test_a_kubernetes_api_server_accepts_the_chart_and_refuses_a_wrong_one(tmp_path):
    values = """
        image: {tag: 20261225, pullSecrets: [registry, {name: mirror}, 2026]}
        secret: 20261225
        files: certificates
        serviceAccount: wattcast
        workers: {nodeSelector: {pool: large}}
    """
    rendered = render(textwrap.dedent(values), tmp_path, release="desk")
    assert rendered.returncode == 0, rendered.stderr

    with run_api_server(tmp_path) as kubectl:
        apply = ("apply", "--dry-run=server", "--validate=strict", "--filename", "-")
        accepted = kubectl(*apply, input=rendered.stdout)
        refused = kubectl(*apply, input=rendered.stdout.replace("envFrom:", "envForm:"))

    assert (accepted.returncode, accepted.stderr) == (0, "")
    assert len(accepted.stdout.splitlines()) == len(list(yaml.safe_load_all(rendered.stdout)))
    assert refused.returncode != 0
    assert "envForm" in refused.stderr
