"""Sets Superset up, imports the bundle and serves it, in one process, as Superset is slow to load.

The arguments are the bundle, the host and the port.
"""

import json
import logging
import os
import sys
from contextlib import redirect_stdout
from zipfile import ZipFile

USER = "admin"


def main(bundle: str, host: str, port: str) -> None:
    """Serve until stopped."""
    from flask_migrate import upgrade
    from superset.app import create_app
    from werkzeug.serving import make_server

    with redirect_stdout(sys.stderr):
        app = create_app()
        with app.test_request_context():
            upgrade()
            _sign_in()
            _import(bundle)
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = make_server(host, int(port), app, threaded=True)
    print(f"The dashboard is at http://{host}:{port}/superset/dashboard/valuation/", flush=True)
    server.serve_forever()


def _sign_in() -> None:
    """Make the roles and the one user, or give that user its new password."""
    from flask import g
    from superset.extensions import appbuilder, db, security_manager

    password = os.environ["DASHBOARD_PASSWORD"]
    if user := security_manager.find_user(username=USER):
        security_manager.reset_password(user.id, password)
    else:
        appbuilder.add_permissions(update_perms=True)
        security_manager.sync_role_definitions()
        role = security_manager.find_role("Admin")
        user = security_manager.add_user(USER, USER, USER, f"{USER}@localhost", role, password)
    db.session.commit()
    g.user = user


def _import(bundle: str) -> None:
    from sqlalchemy.engine import make_url
    from superset.commands.dashboard.importers.v1 import ImportDashboardsCommand
    from superset.commands.importers.v1.assets import ImportAssetsCommand
    from superset.commands.importers.v1.utils import get_contents_from_bundle
    from superset.extensions import db
    from superset.models.dashboard import Dashboard

    with ZipFile(bundle) as archive:
        contents = get_contents_from_bundle(archive)
    password = make_url(os.environ["DASHBOARD_DATABASE"]).password
    passwords = {"databases/valuation.yaml": password} if password else {}
    if not db.session.query(Dashboard).filter_by(slug="valuation").count():
        ImportDashboardsCommand(contents, passwords=passwords).run()
        return
    # Only an import of "assets" replaces the charts, datasets and connection that are there.
    contents["metadata.yaml"] = json.dumps({"version": "1.0.0", "type": "assets"})
    ImportAssetsCommand(contents, passwords=passwords).run()


if __name__ == "__main__":
    main(*sys.argv[1:])
