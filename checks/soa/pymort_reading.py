"""Prints pymort's own reading of each XTbML file that it ships, as a line of JSON."""

import json
from pathlib import Path

import pymort

for path in sorted((Path(pymort.__file__).parent / "table_xml").glob("*.xml")):
    read = pymort.MortXML(path.read_text(encoding="utf-8-sig"))
    tables = [
        {
            "description": table.MetaData.TableDescription,
            "rows": table.Values.reset_index().to_numpy().tolist(),
        }
        for table in read.Tables
    ]
    about = read.ContentClassification
    line = {"path": str(path), "id": about.TableIdentity, "content": about.ContentType}
    print(json.dumps(line | {"tables": tables}))
