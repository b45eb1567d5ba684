"""Tell transient Kafka errors from permanent ones, and name the cure for each permanent one.

A transient error may pass if the call is repeated later. A permanent one needs a person to change a
setting, a right or a topic.
"""

import ssl

from kafka import errors

from stream.core.errors import BrokerError, PermanentBrokerError

# The errors to catch and wait out, unless `as_permanent_error` recognises the one that was caught.
TRANSIENT_ERRORS = (errors.KafkaError, BrokerError, ConnectionError)

_MAX_SUMMARY_LENGTH = 300

_SEE_ACLS = "see `The least ACLs` in docs/reference/kafka.md"
# What to do about each error that waiting will not cure. A subclass must come before its base.
_CURES: dict[type[Exception], str] = {
    errors.SaslAuthenticationFailedError: (
        "the broker refused the credentials; check the sasl_ user name and password, or client"
    ),
    errors.UnsupportedSaslMechanismError: "the broker does not offer this sasl_mechanism",
    errors.IllegalSaslStateError: "this port takes no SASL; check security_protocol",
    errors.TopicAuthorizationFailedError: f"a right on a topic is missing; {_SEE_ACLS}",
    errors.GroupAuthorizationFailedError: f"the right to the group is missing; {_SEE_ACLS}",
    errors.TransactionalIdAuthorizationFailedError: (
        f"the right to the transactional ids is missing; {_SEE_ACLS}"
    ),
    errors.AuthorizationError: f"a right is missing; {_SEE_ACLS}",
    errors.InvalidSessionTimeoutError: (
        "the broker refuses session_seconds; keep it between the broker's"
        " group.min.session.timeout.ms and group.max.session.timeout.ms, by default 6 s and 30 min"
    ),
    errors.InvalidTransactionTimeoutError: "raise the broker's transaction.max.timeout.ms to 60 s",
    errors.FencedInstanceIdError: "another worker has this instance_id; give each its own",
    errors.GroupMaxSizeReachedError: "the group is full; raise the broker's group.max.size",
    errors.InconsistentGroupProtocolError: "something else uses the workers' consumer group",
    errors.MessageSizeTooLargeError: "a topic refuses our messages; set max.message.bytes to 1 MB",
    errors.InvalidReplicationFactorError: "there are too few brokers; lower replication_factor",
    errors.UnsupportedVersionError: "the broker is too old for transactions",
    errors.UnsupportedCodecError: "a batch has a codec that is missing here; reinstall Wattcast",
    errors.CorruptRecordError: (
        "a batch is damaged on the broker; move its partition's leadership to a sound replica"
    ),
}


def summarize_error(error: BaseException) -> str:
    """Return an error's text as one short line, without the request that kafka-python appends."""
    text = str(error).partition(" Request '")[0]
    return text[:_MAX_SUMMARY_LENGTH].replace("\n", " ") or type(error).__name__


def as_permanent_error(error: BaseException) -> PermanentBrokerError | None:
    """Return an error that names the cause and the cure, or None if waiting may help."""
    if isinstance(error, PermanentBrokerError):
        return error
    if isinstance(error, ssl.SSLError) or "[SSL" in str(error):
        cure = _cure_for_tls_error(summarize_error(error))
    else:
        cure = next((cure for kind, cure in _CURES.items() if isinstance(error, kind)), None)
    if cure is None:
        return None
    return PermanentBrokerError(f"{cure} ({summarize_error(error)})")


def _cure_for_tls_error(text: str) -> str | None:
    """Return what to do about the TLS error with this text, or None if it may be transient.

    A broker that is stopping also cuts handshakes short, so an unknown error is not permanent.
    """
    if "mismatch" in text:
        return "the broker's certificate is for another name; use that name in --brokers"
    if "CERTIFICATE_VERIFY_FAILED" in text:
        return "the broker's certificate is not trusted; give its authority as ssl_cafile"
    if "CERTIFICATE" in text or "UNKNOWN_CA" in text:
        return "the broker refused our certificate; check ssl_certfile and ssl_keyfile"
    if "WRONG_VERSION_NUMBER" in text:
        return "this port takes no TLS; check security_protocol"
    return None
