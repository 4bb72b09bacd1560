"""Prepares the broker, and then keeps asking it whether it is well, and how fast."""

import contextlib
import logging
import threading
import time

from kafka.errors import KafkaError

from rolandic.stream import topics
from rolandic_services import clients, metrics
from rolandic_services.hub.broker import Broker

_log = logging.getLogger(__name__)

_PROBE_S = 1.0
_ANSWER_S = 5.0
_WARM_UP_MESSAGES = 400
_WARM_UP_BYTES = 5000


class Probe(threading.Thread):
    """Java serves no Prometheus metrics, so the hub does on the broker's behalf."""

    def __init__(self, broker: Broker) -> None:
        super().__init__(name="probe", daemon=True)
        self._broker = broker
        self._ending = threading.Event()
        self._complained = False
        self.has_topics = False
        self.healthy = False

    def end(self) -> None:
        self._ending.set()

    def run(self) -> None:
        while not self._ending.wait(0.1):
            if self._broker.listens():
                try:
                    self._attend()
                except KafkaError as error:
                    if not self._complained and not self._ending.is_set():
                        self._complained = True
                        _log.warning("The broker does not answer (%s).", error)
                self.healthy = False

    def _attend(self) -> None:
        address = self._broker.address
        clients.ensure_topics(address, topics.SHARED)
        self.has_topics = True
        producer = clients.producer(address)
        try:
            # A cold broker is several times slower, until Java has compiled its hot paths.
            with contextlib.closing(clients.follower(address, topics.PROBE)) as consumer:
                for _ in range(_WARM_UP_MESSAGES):
                    producer.send(topics.PROBE.name, bytes(_WARM_UP_BYTES))
                    if self._ending.is_set() or not consumer.poll(timeout_ms=_ANSWER_S * 1000):
                        return
            while not self._ending.is_set():
                started = time.perf_counter()
                producer.send(topics.PROBE.name, b"").get(_ANSWER_S)
                metrics.BROKER_LATENCY.labels(address).observe(time.perf_counter() - started)
                self.healthy, self._complained = True, False
                self._ending.wait(_PROBE_S)
        finally:
            producer.close(timeout=0)
