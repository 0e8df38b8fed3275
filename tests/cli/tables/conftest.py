import pytest

from gp_planning._cli.tables.sheet import ReadOptions
from gp_planning._cli.tables.table import read_table


@pytest.fixture
def read(tmp_path):
    def read(*contents, outputs=("force",), beside=None, **options):
        paths = [tmp_path / f"runs{i}.csv" for i in range(len(contents))]
        for path, table in zip(
            [*paths, tmp_path / "y.txt"], [*contents, beside or ""], strict=True
        ):
            path.write_text(table if isinstance(table, str) else table.to_csv(index=False))
        more = {"outputs_from": [tmp_path / "y.txt"]} if beside else {}
        return read_table(paths, [], list(outputs), ReadOptions(**options), **more)

    return read
