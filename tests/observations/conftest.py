import pytest
import toy_files as toy


@pytest.fixture
def here(tmp_path):
    """A folder, with an awkward name, that holds the toy RMF and ARF."""
    folder = tmp_path / "my spectra (é)"
    folder.mkdir()
    toy.rmf(folder / "toy.rmf")
    toy.arf(folder / "toy.arf")
    return folder
