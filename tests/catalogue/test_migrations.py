"""What a migration derives from the rows that are there."""

from datetime import date

from alembic import command
from alembic.config import Config
from sqlalchemy import select, text

from polhode.catalogue.runs import revisions
from polhode.catalogue.tables import Run
from polhode.core.settings import shipped_folder

OLD_ROWS = """
INSERT INTO runs (id, day, mode, revision, state, message, priority, requested_by, reason, overrides,
    code_version, created_at, published_at, summary)
SELECT n, '2020-01-01', 'rapid', n, state, '', 1, '', '', '[]', '0.1.0', now(), now(), summary::jsonb
FROM (VALUES (1, 'superseded', '{"stations": {"A": {"in_datum": true}, "B": {"in_datum": false}}}'),
    (2, 'accepted', 'null')) AS given (n, state, summary);
INSERT INTO jobs (name, run_id, stage, subject, state, priority, attempts, crashes, message, created_at,
    worker, message_id)
SELECT stage, 2, stage, '', 'done', 1, 0, 0, '', now(), worker, ''
FROM (VALUES ('fetch', 'revision 1'), ('quality', 'w'), ('export', 'w'), ('solve', 'w')) AS j (stage, worker)
"""


def test_runs_of_the_first_catalogue_get_their_new_columns(catalogue):
    config = Config()
    config.set_main_option("script_location", str(shipped_folder("migrations")))
    with catalogue.transaction() as session:
        session.execute(text("DROP SCHEMA public CASCADE; CREATE SCHEMA public"))
        config.attributes["connection"] = session.connection()
        command.upgrade(config, "0001")
        session.connection().exec_driver_sql(OLD_ROWS)
    catalogue.migrate()
    columns = Run.datum_station_count, Run.first_stage, Run.parent_revision, Run.unpublished_at.is_(None)
    with catalogue.transaction() as session:
        rows = session.execute(select(*columns).order_by(Run.id)).all()
    assert rows == [(1, "fetch", None, False), (None, "solve", 1, True)]
    with catalogue.transaction() as session:
        assert [run.title for run in revisions(session, date(2020, 1, 1), "rapid")] == [
            "2020-01-01 rapid r2",
            "2020-01-01 rapid r1",
        ]
