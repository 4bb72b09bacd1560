"""Faust's aiokafka transport, with short waits.

A partition that is resumed is only fetched once the fetch under way has ended, which for a quiet
topic takes Faust 1.5 s, and handed over once its own wait of 1 s has.
"""

import logging
from typing import Any

from faust.transport.drivers import aiokafka

_WAIT_S = 0.1

# Faust logs every step of these classes under this module's name.
logging.getLogger(__name__).setLevel(logging.WARNING)


class _Thread(aiokafka.AIOKafkaConsumerThread):
    def _create_worker_consumer(self, *arguments: Any, **options: Any) -> Any:
        consumer = super()._create_worker_consumer(*arguments, **options)
        consumer._fetch_max_wait_ms = round(1000 * _WAIT_S)
        return consumer


class _Consumer(aiokafka.Consumer):
    def _new_consumer_thread(self) -> _Thread:
        return _Thread(self, loop=self.loop, beacon=self.beacon)

    async def _getmany(self, active_partitions: Any, timeout: float) -> Any:
        return await super()._getmany(active_partitions, min(timeout, _WAIT_S))


class Transport(aiokafka.Transport):
    Consumer = _Consumer
