"""Messages to the workers. Each says only "look at job N", so any of them may be lost or come twice."""

import logging
from datetime import datetime
from typing import Any
from urllib.parse import urlsplit

from celery import Celery
from kombu.exceptions import KombuError
from redis.exceptions import RedisError

from polhode.catalogue import jobs
from polhode.catalogue.database import Catalogue
from polhode.catalogue.tables import Priority
from polhode.configuration.service import ServiceSettings
from polhode.core.errors import ConfigError, PolhodeError
from polhode.service.servers.addresses import broker_url

TASK = "polhode.job"
# Workers poll their queues in the order of the names.
QUEUES = {priority: f"polhode.{priority.value}.{priority.name.lower()}" for priority in Priority}
_FAULTS = (KombuError, RedisError, OSError)
_SOCKET_TIMEOUT_S = 10

logger = logging.getLogger(__name__)


class BrokerUnavailableError(PolhodeError):
    """The Redis server does not answer. Nothing is lost: jobs are sent again when it does."""


def celery_app(settings: ServiceSettings, **transport_options: Any) -> Celery:
    url = broker_url(settings)
    if urlsplit(url).scheme not in ("redis", "rediss", "redis+socket"):
        raise ConfigError("service.broker_url must look like redis://:password@host:6379/0")
    app = Celery("polhode", set_as_current=False)
    app.conf.update(
        broker_url=url,
        broker_transport_options={
            "visibility_timeout": settings.queue.visibility_timeout_s,
            "unacked_restore_interval": min(settings.queue.visibility_timeout_s, 100),
            "unacked_restore_throttle": 1,
            "queue_order_strategy": "sorted",
            "socket_connect_timeout": _SOCKET_TIMEOUT_S,
            "socket_timeout": _SOCKET_TIMEOUT_S,
            **transport_options,
        },
        task_ignore_result=True,
        accept_content=["json"],
    )
    return app


class Broker:
    """The sending side. It gives up at once when the server is away."""

    def __init__(self, settings: ServiceSettings) -> None:
        self._app = celery_app(settings, max_retries=0)

    def dispatch(self, catalogue: Catalogue, now: datetime) -> None:
        """Send a message for each due job that has none."""
        with catalogue.transaction() as session:
            jobs.wake_followers(session)
            unsent = jobs.take_unsent(session, now)
        try:
            for priority, job_id in unsent:
                self.send(job_id, Priority(priority))
        except BrokerUnavailableError as error:
            logger.warning("%s", error)

    def send(self, job_id: int, priority: Priority) -> None:
        try:
            self._app.send_task(
                TASK,
                [job_id],
                queue=QUEUES[priority],
                ignore_result=True,
                retry_policy={"max_retries": 1, "interval_start": 0},  # once more, on a new connection
            )
        except _FAULTS as error:
            raise _unavailable(error) from error

    def lengths(self) -> dict[Priority, int]:
        """Return the number of messages in each queue."""
        try:
            with self._app.connection_for_write() as connection:
                client = connection.default_channel.client
                return {priority: client.llen(name) for priority, name in QUEUES.items()}
        except _FAULTS as error:
            raise _unavailable(error) from error

    def close(self) -> None:
        self._app.close()


def _unavailable(error: Exception) -> BrokerUnavailableError:
    return BrokerUnavailableError(
        f"the Redis server does not answer ({error}): check it, and service.broker_url"
    )
