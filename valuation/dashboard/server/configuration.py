"""Superset's settings, which it loads by this file's path."""

import logging
import os

from superset.config import TALISMAN_CONFIG

LOG_LEVEL = logging.ERROR
# In seconds. A chart by one of the user's own columns reads every policy.
SUPERSET_WEBSERVER_TIMEOUT = 600
# Superset refuses SQLite, by which its users could read the server's files. Here its one user owns
# them, so it is allowed where it is the database to show.
PREVENT_UNSAFE_DB_CONNECTIONS = not os.environ["DASHBOARD_DATABASE"].startswith("sqlite")
# The pages hold a tracking pixel. A browser may load nothing from anywhere else.
TALISMAN_CONFIG["content_security_policy"] |= {
    "img-src": ["'self'", "blob:", "data:"],
    "connect-src": ["'self'"],
}
