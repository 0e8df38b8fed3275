import pytest

from tests.helpers import python


@pytest.mark.slow
def test_an_adapter_is_found_through_its_entry_point(tmp_path):
    (tmp_path / "its_library.py").write_text("class Model: pass")
    (tmp_path / "its_adapter.py").write_text(
        "from gp_planning.emulator import Emulator, Form\n"
        "def read(model, **options):\n"
        "    return [Emulator.from_kernel(Form('matern', [1.0], shape=0.5), 1)]\n"
    )
    info = tmp_path / "its_adapter-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: its-adapter\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[gp_planning.adapters]\nits_library = its_adapter\n")
    call = "g.recommend_n(its_library.Model(), bounds=[(0, 1)]).n_bound"
    code = f"import gp_planning as g, its_library; print({call})"
    assert python("-c", code, cwd=tmp_path).split() == ["82"]
