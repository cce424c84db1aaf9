"""What is recorded of a database and of the machine, alike by the release and by the tests."""

import hashlib
import json

import numpy as np
import sqlalchemy as sa
from scipy.linalg import expm, logm


def view_rows(database):
    """Each view's rows as a BI tool gets them, in the types of JSON."""
    with database.reading() as connection:
        views = {
            name: [
                dict(row) for row in connection.execute(sa.text(f"SELECT * FROM {name}")).mappings()
            ]
            for name in sa.inspect(connection).get_view_names()
        }
    return json.loads(json.dumps(views, default=str))


def rounding():
    """A digest of the last bits of some arithmetic, which differ between processors."""
    forces = np.sin(np.arange(25.0)).reshape(5, 5) / 7
    grid = np.linspace(0.01, 3, 1000)
    results = (logm(expm(forces)), np.linalg.inv(expm(forces)), np.exp(grid), np.log(grid))
    return hashlib.sha256(b"".join(result.tobytes() for result in results)).hexdigest()
