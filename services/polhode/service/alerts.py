"""Deliver the catalogue's alerts to a webhook, at least once each."""

import html
import logging
import time
from datetime import timedelta

import requests
from sqlalchemy import select

from polhode.catalogue.database import Catalogue
from polhode.catalogue.tables import Alert, Run
from polhode.configuration.service import ServiceSettings
from polhode.configuration.web import AlertSettings
from polhode.service.clock import now

_ABOUT_THIS_ALERT = (400, 413, 422)  # any other refusal would meet the next alert as well
_MAX_TEXT = 1500
_log = logging.getLogger(__name__)


def send_alerts(catalogue: Catalogue, settings: ServiceSettings) -> int:
    """Post what is undelivered, oldest first, and return how many were taken.

    The scheduler calls this, so it stops after about one time-out, and leaves the rest to the next call.
    """
    alerts = settings.alerts
    if not alerts.webhook_url:
        return 0
    time_now, stop = now(settings), time.monotonic() + alerts.timeout_s
    due = (
        select(Alert, Run)
        .outerjoin(Run)
        .where(Alert.delivered_at.is_(None), Alert.raised_at > time_now - timedelta(hours=alerts.give_up_h))
        .order_by(Alert.id)
        .limit(1)
        .with_for_update(of=Alert, skip_locked=True)  # a second scheduler takes another one
    )
    delivered = last_id = 0
    while time.monotonic() < stop:
        with catalogue.transaction() as session:
            row = session.execute(due.where(Alert.id > last_id)).first()
            if row is None:
                break
            alert, run = row
            last_id, status = alert.id, _post(alerts, _payload(alert, run))
            if status // 100 == 2:
                alert.delivered_at = time_now
                delivered += 1
            elif status not in _ABOUT_THIS_ALERT:
                break
    return delivered


def _payload(alert: Alert, run: Run | None) -> dict[str, object]:
    subject = f"{run.edition.title} revision {run.revision}" if run else "service"
    text = f"polhode: {subject}: {alert.kind}: {alert.message}"[:_MAX_TEXT]
    return {
        "id": alert.id,
        "kind": alert.kind,
        "message": alert.message,
        "raised_at": alert.raised_at.isoformat(),
        "resolved_at": alert.resolved_at and alert.resolved_at.isoformat(),
        "run": run and _named(run),
        "text": html.escape(text, quote=False),  # chat services show this field, and read <...> as markup
    }


def _named(run: Run) -> dict[str, object]:
    named = {"id": run.id, "day": run.day.isoformat(), "mode": run.mode, "revision": run.revision}
    window = {"hour": run.hour, "window_end": run.edition.end.isoformat()}
    return named | window if run.edition.is_window else named


def _post(settings: AlertSettings, payload: dict[str, object]) -> int:
    """Return the HTTP status, or 0. The address is a secret, so no exception's text is logged."""
    try:
        with requests.post(
            settings.webhook_url.get_secret_value(),
            json=payload,
            timeout=settings.timeout_s,
            allow_redirects=False,
            stream=True,
        ) as response:
            status = response.status_code
    except (requests.RequestException, ValueError) as error:
        _log.warning("the webhook does not answer (%s)", type(error).__name__, extra={"alert": payload["id"]})
        return 0
    if status // 100 != 2:
        _log.warning("the webhook answers HTTP %d", status, extra={"alert": payload["id"]})
    return status
