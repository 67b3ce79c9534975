"""Tables in the terminal."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..visualization.report import Table


def print_table(table: "Table") -> None:
    """Print a table. Its text is never read as markup, and a pipe gets whole lines."""
    import rich.table
    from rich import box
    from rich.console import Console
    from rich.text import Text

    console = Console()
    if not console.is_terminal:
        console = Console(width=400)
    shown = rich.table.Table(title=Text(table.caption), title_justify="left", box=box.SIMPLE_HEAD)
    for column in table.columns:
        shown.add_column(Text(column), overflow="fold")
    for index, row in enumerate(table.rows):
        shown.add_row(*map(Text, row), style="yellow" if index in table.flagged else None)
    console.print(shown)
