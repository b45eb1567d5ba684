"""A worker runs on clusters that others manage: with TLS, SASL, ACLs, codecs and a Schema Registry."""

import base64
import io
import json
import threading
import time
from contextlib import closing
from datetime import datetime
from urllib.parse import parse_qs

import fastavro
import pytest
from kafka import KafkaAdminClient, KafkaProducer
from kafka.admin import (
    ACL,
    ACLOperation,
    ACLPermissionType,
    ACLResourcePatternType,
    ResourcePattern,
    ResourceType,
)

from producers.kafka.connection import TOPICS, Connection
from producers.kafka.topics import ensure_topics
from stream.core.errors import PermanentBrokerError
from tests.support.apache_kafka import PASSWORD, USER
from tests.support.cluster import Cluster, replay_forecasts, wait_for
from tests.support.commands import ROOT, spawn
from tests.support.synthetic import DAY, iso, load, write_csv
from tests.support.web import serve_json

# By the name that the table of ACLs in docs/reference/kafka.md gives them.
RESOURCE_TYPES = {
    "Topic": ResourceType.TOPIC,
    "Group": ResourceType.GROUP,
    "TransactionalId": ResourceType.TRANSACTIONAL_ID,
}
AVRO_READING_SCHEMA = {
    "type": "record",
    "name": "Reading",
    "fields": [
        {"name": "meter", "type": "string"},
        {"name": "time", "type": {"type": "long", "logicalType": "timestamp-millis"}},
        {"name": "value", "type": ["null", "double"]},
        {"name": "temperature", "type": ["null", "float"]},
    ],
}


def scram_settings(kafka, **changes):
    """Return the connection settings for a secured broker's SCRAM listener, with any changes."""
    return {
        "security_protocol": "SASL_SSL",
        "ssl_cafile": kafka.certificate,
        "sasl_mechanism": "SCRAM-SHA-512",
        "sasl_plain_username": USER,
        "sasl_plain_password": PASSWORD,
    } | changes


def documented_rights():
    """Yield the resource type, the name and the operation of each ACL that docs/reference/kafka.md lists."""
    section = (
        (ROOT / "docs/reference/kafka.md")
        .read_text()
        .split("### The least ACLs")[1]
        .split("\n#")[0]
    )
    for row in section.splitlines():
        cells = [cell.strip() for cell in row.split("|")[1:-1]]
        if cells and cells[0] in RESOURCE_TYPES:
            for name in cells[1].replace("`", "").split(", "):
                for operation in cells[2].split(", "):
                    yield cells[0], name, operation


def grant_documented_rights(cluster, user, without=None):
    """Give a user the documented ACLs and no more, except those on the resource type `without`."""
    acls = []
    for resource_type, name, operation in documented_rights():
        if resource_type == without:
            continue
        resource = ResourcePattern(
            RESOURCE_TYPES[resource_type],
            name.replace("wattcast", cluster.connection.topic_prefix).rstrip("*"),
            ACLResourcePatternType["PREFIXED" if name.endswith("*") else "LITERAL"],
        )
        right = ACLOperation[operation.upper()]
        acls.append(ACL(f"User:{user}", "*", right, ACLPermissionType.ALLOW, resource))
    with cluster.admin() as admin:
        admin.create_acls(acls)
    time.sleep(0.5)  # The broker applies them a moment later.


@pytest.fixture
def managed(kafka, tmp_path, request):
    """Yield a `Cluster` whose topics an administrator has already created."""
    with Cluster(kafka.address, f"managed-{abs(hash(request.node.name))}", tmp_path) as cluster:
        for name in TOPICS:
            configs = {"cleanup.policy": "compact"} if name == "state" else {}
            cluster.create(name, **configs)
        yield cluster


def test_the_documented_acls_are_enough_over_tls_with_scram(kafka, managed, tmp_path, monkeypatch):
    grant_documented_rights(managed, USER)
    path = write_csv(tmp_path / "in.csv", {"a": load(3), "b": load(3, 1)}, temperatures=load(3))
    flags = ("--portfolio", "all", "--gate", "12:00")
    expected = replay_forecasts(path, *flags)
    worker = managed.worker(*flags, "--brokers", kafka.scram, **scram_settings(kafka))
    for name, value in scram_settings(kafka).items():
        monkeypatch.setenv(f"WATTCAST_{name.upper()}", str(value))
    secure_flags = [*managed.flags, "--brokers", kafka.scram]

    sent = spawn("send", path, *secure_flags)
    assert sent.status == 0, sent.err
    managed.assert_publishes("forecasts", expected)
    assert "grant DescribeConfigs" in worker.log

    assert spawn("state", "forget", "a", *secure_flags).status == 0
    listed = spawn("state", "list", "--json", *secure_flags).json["meters"]
    assert [row["meter"] for row in listed] == ["all", "b"]


@pytest.mark.parametrize(
    ("without", "resource"), [("Group", "the group"), ("TransactionalId", "the transactional ids")]
)
def test_a_worker_names_the_acl_that_it_lacks(kafka, managed, without, resource):
    grant_documented_rights(managed, USER, without)
    worker = managed.worker("--brokers", kafka.scram, **scram_settings(kafka))
    assert f"right to {resource}" in worker.refusal()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sasl_plain_password": "wrong"}, "refused the credentials"),
        ({"ssl_cafile": None}, "not trusted; give its authority as ssl_cafile"),
        ({"sasl_mechanism": "SCRAM-SHA-256"}, "does not offer this sasl_mechanism"),
    ],
)
def test_a_permanent_failure_to_connect_names_its_cure(kafka, change, message):
    settings = scram_settings(kafka, **change)
    connection = Connection(brokers=kafka.scram, connect_seconds=3, **settings)
    with pytest.raises(PermanentBrokerError, match=message):
        connection.open(KafkaAdminClient)


def unsigned_token(subject):
    """Return an unsigned JSON Web Token for a subject, which is valid for ten minutes."""
    header = {"alg": "none"}
    claims = {"sub": subject, "iat": time.time() - 5, "exp": time.time() + 600}
    segments = [
        base64.urlsafe_b64encode(json.dumps(segment).encode()).rstrip(b"=").decode()
        for segment in (header, claims)
    ]
    return ".".join(segments) + "."


def test_oauth_client_credentials_open_the_broker_with_one_token(kafka, managed):
    token_requests = []

    def issue_token(_, headers, body):
        """Answer as a token endpoint that knows one client."""
        token_requests.append(parse_qs(body))
        if headers["Authorization"] != "Basic " + base64.b64encode(b"desk:s%3Acret").decode():
            return 401, {"error": "invalid_client"}
        return 200, {"access_token": unsigned_token("desk"), "expires_in": 600}

    grant_documented_rights(managed, "desk")
    managed.produce_readings({"m": load(1)})
    with serve_json(issue_token) as token_url:
        settings = {
            "security_protocol": "SASL_PLAINTEXT",
            "sasl_mechanism": "OAUTHBEARER",
            "sasl_oauth_token_url": token_url,
            "sasl_oauth_client_id": "desk",
            "sasl_oauth_scope": "kafka",
        }
        managed.worker("--brokers", kafka.oauth, sasl_oauth_client_secret="s:cret", **settings)
        managed.messages("forecasts", DAY)
        assert token_requests == [{"grant_type": ["client_credentials"], "scope": ["kafka"]}]

        wrong = Connection(brokers=kafka.oauth, sasl_oauth_client_secret="wrong", **settings)
        with pytest.raises(PermanentBrokerError, match="gave no token, but status 401"):
            wrong.open(KafkaAdminClient)


@pytest.mark.parametrize(("mechanism", "extra"), [("GSSAPI", "kerberos"), ("AWS_MSK_IAM", "msk")])
def test_a_mechanism_without_its_library_names_the_extra(monkeypatch, mechanism, extra):
    monkeypatch.setattr("producers.kafka.connection.find_spec", lambda _: None)
    with pytest.raises(PermanentBrokerError, match=rf"wattcast\[{extra}\]"):
        Connection(security_protocol="SASL_SSL", sasl_mechanism=mechanism).client_settings()


def test_the_java_clients_batches_are_read_in_every_codec(kafka, managed):
    codecs = ("gzip", "snappy", "lz4", "zstd")
    for codec in codecs:
        readings = [{"meter": codec, "time": iso(index), "value": 1} for index in range(50)]
        kafka.tool(
            "ConsoleProducer",
            *("--topic", managed.connection.topic("readings")),
            *("--compression-codec", codec),
            *("--property", "parse.key=true"),
            input="".join(f"{codec}\t{json.dumps(reading)}\n" for reading in readings).encode(),
        )
    managed.worker()
    meters = [message["meter"] for message in managed.messages("forecasts", 200)]
    assert sorted(meters) == sorted(codecs * 50)


@pytest.mark.parametrize(
    ("fault", "message"), [("no-zstd", "zstd"), ("bad-zstd", "cannot be decompressed")]
)
def test_a_batch_that_cannot_be_read_stops_the_worker(cluster, fault, message):
    ensure_topics(cluster.connection, schedules=False)
    cluster.produce_readings({"m": load(0.25)})
    with closing(cluster.connection.open(KafkaProducer, compression_type="zstd")) as producer:
        producer.send(cluster.connection.topic("readings"), b" " * 1000, b"m")
    assert message in cluster.worker(fault=fault).refusal()


def frame_message(schema_id, data):
    """Return bytes, or a dict as JSON, behind the Schema Registry's frame for a schema."""
    if isinstance(data, dict):
        data = json.dumps(data).encode()
    return b"\0" + schema_id.to_bytes(4) + data


def avro_reading(index):
    """Return a reading of the meter `m` as Avro, framed with the schema id 1."""
    start = datetime.fromisoformat(iso(index))
    reading = {"meter": "m", "time": start, "value": 2.0, "temperature": None}
    encoded = io.BytesIO()
    fastavro.schemaless_writer(encoded, AVRO_READING_SCHEMA, reading)
    return frame_message(1, encoded.getvalue())


def test_framed_json_and_avro_are_read_and_wait_for_a_registry_that_is_down(cluster):
    schemas = {
        "/schemas/ids/1": {"schema": json.dumps(AVRO_READING_SCHEMA)},
        "/schemas/ids/2": {"schemaType": "JSON", "schema": "{}"},
        "/schemas/ids/3": {"schemaType": "PROTOBUF", "schema": ""},
    }
    registry_is_up = threading.Event()

    def answer_as_registry(path, *_):
        """Answer as a Schema Registry, which is down at first."""
        if not registry_is_up.is_set():
            return 503, {"error_code": 50003}
        if path not in schemas:
            return 404, {"error_code": 40403}
        return 200, schemas[path]

    prices = {"time": iso(3), "over_price": 600, "under_price": 1}
    cluster.produce("prices", [("p", frame_message(2, prices))])
    json_reading = frame_message(2, {"meter": "m", "time": iso(1), "value": 2.5})
    valid = [avro_reading(0), json_reading, avro_reading(2)]
    invalid = [frame_message(3, b"x"), frame_message(4, b"x"), frame_message(1, b"\xff\xff")]
    cluster.produce("readings", [("m", value) for value in (*invalid, *valid)])
    with serve_json(answer_as_registry) as registry_url:
        worker = cluster.worker(schema_registry=registry_url)
        wait_for(lambda: "Schema Registry at" in worker.log, lambda: worker.log)
        registry_is_up.set()
        forecasts = cluster.messages("forecasts", 3)

    assert [forecast["start"] for forecast in forecasts] == [iso(1), iso(2), iso(3)]
    # The framed prices have arrived: a surplus is so dear that the order is very low.
    assert forecasts[-1]["order"][0] < forecasts[-1]["p10"][0]
    reasons = [message["reason"] for message in cluster.messages("rejected", 3)]
    assert reasons == ["framed", "framed", "undecodable"]


def test_without_a_registry_the_rejection_names_the_framing(cluster):
    cluster.produce("readings", [("m", avro_reading(0))])
    cluster.worker()
    detail = cluster.messages("rejected", 1)[0]["detail"]
    assert "framing, with schema 1; set schema_registry" in detail
