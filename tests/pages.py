"""Does what a page of the manual tells its reader to do, in the current folder."""

import re
import shlex
import shutil
from pathlib import Path

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def save_files(page):
    """Save each block whose paragraph starts with the name of its file."""
    named = r"^`(\S+\.(csv|toml))` .*?```\2\n(.*?)```"
    for name, _, text in re.findall(named, page.read_text("utf-8"), re.S | re.M):
        Path(name).write_text(text, "utf-8")


def copy_files(page):
    """Copy the folder of `examples/tutorials` that the page links to."""
    folder = re.search(r"\(\.\./(examples/tutorials/\w+)\)", page.read_text("utf-8"))[1]
    shutil.copytree(ROOT / folder, ".", dirs_exist_ok=True)


def replay(cli, page):
    """Run the page's console sessions. Each command must print the lines shown below it.

    A line that ends in ... need only begin so. A command that shows an error must be refused.
    """
    commands = re.split(r"(?m)^\$ ", "".join(blocks(page, "console")).replace("\\\n", ""))[1:]
    assert commands
    for command, *shown in map(str.splitlines, commands):
        program, *arguments = shlex.split(command)
        if program == "cp":
            shutil.copy(*arguments)
            continue
        outcome = cli(*arguments)
        assert outcome.code == 2 * any(line.startswith("Error: ") for line in shown), outcome.err
        printed = [" ".join(line.split()) for line in (outcome.out + outcome.err).splitlines()]
        missing = [line for line in shown if not _is_among(" ".join(line.split()), printed)]
        assert missing == [], outcome.out + outcome.err


def _is_among(shown, printed):
    if shown.endswith("..."):
        return any(line.startswith(shown.removesuffix("...").strip()) for line in ["", *printed])
    return shown in printed
