from tests.pages import DOCS, replay, save_files


def test_the_pages_on_solvency_and_duration_show_what_their_commands_print(cli):
    save_files(DOCS / "first-valuation.md")
    replay(cli, DOCS / "solvency.md")
    replay(cli, DOCS / "scenarios.md")
