"""Run a real worker with one injected fault: `python faulty.py FAULT serve ...`.

FAULT is a name in `NAMED_FAULTS`, or `before|after:METHOD:N[:SIGNAL]`. The latter makes the worker
send itself SIGKILL, or another signal, before or after its Nth call of a `KafkaProducer` method.
"""

import itertools
import os
import signal
import sys
import time

import numpy as np
from kafka import KafkaProducer, codec
from kafka.record.default_records import DefaultRecordBatch

from consumers.worker import worker
from consumers.worker.group_consumer import GroupConsumer
from producers.kafka.client_internals import decompression
from stream.engine import unpacking
from stream.meter_store.store import MeterStore
from stream.storage.packed_meters import StoredMeter
from wattcast.cli import main


def signal_at_producer_call(side, method_name, call_number, signal_name="SIGKILL"):
    """Make this process signal itself "before" or "after" the Nth call of a producer's method."""
    method = getattr(KafkaProducer, method_name)
    call_numbers = itertools.count(1)

    def send_signal():
        """Log the signal's name, for which a test can wait, and send the signal."""
        print(signal_name, file=sys.stderr, flush=True)
        os.kill(os.getpid(), signal.Signals[signal_name])

    def call_with_signal(*arguments, **keywords):
        """Call the real method, and send the signal if this is the chosen call."""
        is_chosen_call = next(call_numbers) == int(call_number)
        if is_chosen_call and side == "before":
            send_signal()
        result = method(*arguments, **keywords)
        if is_chosen_call and side == "after":
            send_signal()
        return result

    setattr(KafkaProducer, method_name, call_with_signal)


def slow_down_restores():
    """Make each meter take a quarter of a second to restore."""
    from_record = StoredMeter.from_record

    def read_slowly(*arguments):
        """Wait, and then read a meter's record."""
        time.sleep(0.25)
        return from_record(*arguments)

    StoredMeter.from_record = read_slowly


def unpack_one_meter_at_a_time():
    """Make a few restored meters take many steps to unpack, as a large fleet does."""
    unpacking.STEP_BYTES = 1


def keep_first_consumer_paused():
    """Make the worker's first consumer fetch nothing, and make the worker notice that sooner."""
    read_from = GroupConsumer.read_from
    consumers = []

    def seek_and_pause(consumer, number, offset):
        """Seek as usual, but pause the partition again if this is the first consumer."""
        read_from(consumer, number, offset)
        consumers.append(consumer)
        if consumer is consumers[0]:
            consumer.pause([number])

    GroupConsumer.read_from = seek_and_pause
    worker._MAX_STARVED_CHECKS = 3


def remove_zstd():
    """Make the Kafka client behave as if its zstd library were not installed."""
    codec.zstd = None


def corrupt_zstd_batches():
    """Make every batch that is compressed with zstd lose its first byte."""
    decompress = decompression.decompress

    def decompress_damaged(codec_number, data):
        """Decompress a batch, without its first byte if its codec is zstd."""
        is_zstd = codec_number == DefaultRecordBatch.CODEC_ZSTD
        return decompress(codec_number, data[1:] if is_zstd else data)

    decompression.decompress = decompress_damaged


def fail_on_thirteen():
    """Make the engine raise after it has learned a reading of exactly 13, which changes the meter."""
    learn = MeterStore.learn

    def learn_and_fail(store, readings, lookups, outbox):
        """Learn as usual, and then raise if any of the readings is 13."""
        yield from learn(store, readings, lookups, outbox)
        if (np.asarray(readings.batch.values) == 13).any():
            raise ZeroDivisionError("injected")

    MeterStore.learn = learn_and_fail


NAMED_FAULTS = {
    "fails-on-13": fail_on_thirteen,
    "slow-restore": slow_down_restores,
    "small-steps": unpack_one_meter_at_a_time,
    "deaf-consumer": keep_first_consumer_paused,
    "no-zstd": remove_zstd,
    "bad-zstd": corrupt_zstd_batches,
}

if __name__ == "__main__":
    fault, *command = sys.argv[1:]
    if fault in NAMED_FAULTS:
        NAMED_FAULTS[fault]()
    else:
        signal_at_producer_call(*fault.split(":"))
    main(command)
